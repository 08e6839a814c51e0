# For a Prometheus that ignores the pods' annotations. This list goes under `scrape_configs`, or
# into the Prometheus Operator's `additionalScrapeConfigs`.
- job_name: dsgt-coordinator
  scrape_interval: 5s
  static_configs:
    - targets: ["coordinator.dsgt.svc:9400"]

- job_name: dsgt-agents
  scrape_interval: 5s
  http_sd_configs:
    - url: http://coordinator.dsgt.svc:9400/discovery
      refresh_interval: 15s
