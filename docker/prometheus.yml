global: { scrape_interval: 5s, evaluation_interval: 15s }
rule_files: [pwfwd-alerts.yml]
scrape_configs:
  - job_name: pwfwd
    static_configs:
      - targets: ["pe1:9619", "pe2:9619"]
