apiVersion: 1

providers:
  - name: dsgt
    type: file
    options:
      path: /etc/grafana/dashboards
