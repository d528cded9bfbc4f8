apiVersion: 1
providers:
  - name: auc-worker
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
