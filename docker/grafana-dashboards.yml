apiVersion: 1
providers:
  - { name: pwfwd, type: file, options: { path: /etc/dashboards } }
