# Two PEs, watched by Prometheus and Grafana. See docs/install.md.
x-pe: &pe
  build: { context: .., dockerfile: docker/Dockerfile }
  cap_drop: [ALL]
  read_only: true
  tmpfs: [/run]
  restart: unless-stopped

services:
  pe1:
    <<: *pe
    volumes: ["./pe1.yaml:/etc/pwfwd/pwfwd.yaml:ro"]
    networks: { lab: { ipv4_address: 198.18.0.11 } }
  pe2:
    <<: *pe
    volumes: ["./pe2.yaml:/etc/pwfwd/pwfwd.yaml:ro"]
    networks: { lab: { ipv4_address: 198.18.0.12 } }
  prometheus:
    image: prom/prometheus:v2.53.0
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../conf/prometheus/pwfwd-alerts.yml:/etc/prometheus/pwfwd-alerts.yml:ro
    ports: ["127.0.0.1:9090:9090"]
    networks: { lab: { ipv4_address: 198.18.0.21 } }
  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/dashboards/pwfwd.json
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/pwfwd.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/pwfwd.yml:ro
      - ../conf/grafana:/etc/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    networks: { lab: { ipv4_address: 198.18.0.22 } }

networks:
  lab:
    ipam:
      config: [{ subnet: 198.18.0.0/24 }]
