# Pseudowires and connections are counted, not listed, so that one broken link raises one alert and not thousands.
groups:
  - name: pwfwd
    rules:
      - alert: PwfwdUnreachable
        expr: up{job="pwfwd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot scrape {{ $labels.instance }}"
      - alert: PwfwdPortDown
        expr: pwfwd_port_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.instance }} has no link"
      - alert: PwfwdPseudowiresDown
        expr: count by (instance, tunnel) (pwfwd_pw_info and on (instance, pw) pwfwd_pw_up == 0)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} pseudowires down on tunnel {{ $labels.tunnel }}"
      - alert: PwfwdPseudowiresFlapping
        expr: count by (instance) (increase(pwfwd_pw_state_changes_total[15m]) > 5)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} pseudowires that keep going up and down"
      - alert: PwfwdPseudowireHalted
        expr: pwfwd_pw_halted == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.pw }} on {{ $labels.instance }} is halted for congestion; `pwfwd restart` lifts that"
      - alert: PwfwdBfdNotAgreed
        expr: count by (instance) (pwfwd_pw_bfd_not_agreed == 1)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} pseudowires whose far PE does not run their BFD"
      - alert: PwfwdFormatMismatch
        expr: count by (instance, mismatch) (pwfwd_pw_format_mismatch or pwfwd_connection_format_mismatch)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} pseudowires whose far PE uses another format: {{ $labels.mismatch }}"
      - alert: PwfwdConnectionsDown
        expr: count by (instance) (pwfwd_connection_up == 0)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} connections down; see `pwfwd show connections --down`"
      - alert: PwfwdConnectionsFlapping
        expr: count by (instance) (increase(pwfwd_connection_state_changes_total[15m]) > 5)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} connections that keep going up and down"
      - alert: PwfwdLmiDown
        expr: pwfwd_lmi_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "LMI on port {{ $labels.port }} of {{ $labels.instance }} is not up"
      - alert: PwfwdLdpSessionDown
        expr: pwfwd_ldp_session_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no LDP session with {{ $labels.peer }}"
      - alert: PwfwdCoreLoss
        expr: |-
          sum by (instance) (rate(pwfwd_pw_sequence_lost_total[5m]))
            / sum by (instance) (rate(pwfwd_pw_packets_total{direction="decap"}[5m])) > 0.001
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The core loses more than 0.1% of the packets for {{ $labels.instance }}"
      - alert: PwfwdPseudowireDrops
        expr: sum by (instance, reason) (rate(pwfwd_pw_drops_total{reason!~"policed|pw_down"}[5m])) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} drops frames as {{ $labels.reason }}; see `pwfwd show drops`"
      - alert: PwfwdConnectionDrops
        expr: sum by (instance, reason) (rate(pwfwd_connection_drops_total{reason!~"policed|pw_down"}[5m])) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} drops frames of connections as {{ $labels.reason }}; see `pwfwd show drops`"
      - alert: PwfwdNicOverrun
        expr: rate(pwfwd_port_missed_total[5m]) > 0 or rate(pwfwd_port_no_buffer_total[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.instance }} gets frames faster than the PE takes them"
      - alert: PwfwdNicErrors
        expr: rate(pwfwd_port_rx_errors_total[5m]) > 0 or rate(pwfwd_port_tx_errors_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The device of port {{ $labels.port }} of {{ $labels.instance }} reports errors"
      - alert: PwfwdWorkerBusy
        expr: rate(pwfwd_lcore_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The worker on CPU {{ $labels.lcore }} of {{ $labels.instance }} is more than 90% busy"
      - alert: PwfwdBuffersLow
        expr: pwfwd_pool_buffers{state="free"} / ignoring (state) sum without (state) (pwfwd_pool_buffers) < 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Pool {{ $labels.pool }} of {{ $labels.instance }} has less than 5% of its buffers free"
      - alert: PwfwdReloadRefused
        expr: pwfwd_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its file, and runs the old configuration"
