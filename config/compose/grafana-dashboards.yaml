apiVersion: 1
providers:
  - name: Ringway
    type: file
    options:
      path: /etc/grafana/dashboards
