apiVersion: 1
providers:
  - name: spanledger
    folder: spanledger
    type: file
    options:
      path: /etc/grafana/dashboards
