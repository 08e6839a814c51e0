global:
  # Grafana's data source has the same interval: change both together.
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: dsgt-coordinator
    static_configs:
      - targets: ["coordinator:9400"]

  - job_name: dsgt-agents
    http_sd_configs:
      - url: http://coordinator:9400/discovery
        refresh_interval: 5s
