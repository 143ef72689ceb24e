# Scrapes PEs, and evaluates the alerts beside this file. See docs/install.md.
global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files:
  - pwfwd-alerts.yml
scrape_configs:
  # The alerts and the dashboard know the PEs by this name.
  - job_name: pwfwd
    static_configs:
      # Each PE's `metrics.listen`.
      - targets: ["127.0.0.1:9619"]
