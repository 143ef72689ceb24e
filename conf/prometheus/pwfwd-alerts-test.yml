# Run with `promtool test rules`. Each fault begins at about 10m, on series that have one value a minute.
rule_files: [pwfwd-alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="pe1",job="pwfwd"}', values: 1x9 0x30 }
      - { series: 'up{instance="pe2",job="pwfwd"}', values: 1x40 }
      - { series: 'up{instance="other",job="node"}', values: 0x40 }
    alert_rule_test:
      - { alertname: PwfwdUnreachable, eval_time: 10m }
      - alertname: PwfwdUnreachable
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, job: pwfwd, severity: critical }
            exp_annotations: { summary: "Prometheus cannot scrape pe1" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_port_up{instance="pe1",port="core0"}', values: 1x9 0x30 }
    alert_rule_test:
      - { alertname: PwfwdPortDown, eval_time: 10m }
      - alertname: PwfwdPortDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, port: core0, severity: critical }
            exp_annotations: { summary: "Port core0 of pe1 has no link" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_pw_up{instance="pe1",pw="a"}', values: 1x9 0x30 }
      - { series: 'pwfwd_pw_up{instance="pe1",pw="b"}', values: 1x9 0x30 }
      - { series: 'pwfwd_pw_up{instance="pe1",pw="c"}', values: 1x40 }
      - { series: 'pwfwd_pw_info{instance="pe1",pw="a",tunnel="t"}', values: 1x40 }
      - { series: 'pwfwd_pw_info{instance="pe1",pw="b",tunnel="t"}', values: 1x40 }
      - { series: 'pwfwd_pw_info{instance="pe1",pw="c",tunnel="t"}', values: 1x40 }
    alert_rule_test:
      - { alertname: PwfwdPseudowiresDown, eval_time: 10m }
      - alertname: PwfwdPseudowiresDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, tunnel: t, severity: critical }
            exp_annotations: { summary: "pe1 has 2 pseudowires down on tunnel t" }
  - interval: 1m
    input_series:
      - series: 'pwfwd_pw_format_mismatch{instance="pe1",pw="a",mismatch="control_word_missing"}'
        values: _x10 1x24 stale
      - series: 'pwfwd_connection_format_mismatch{instance="pe1",connection="c",end="b",mismatch="control_word_missing"}'
        values: _x10 1x24 stale
    alert_rule_test:
      - { alertname: PwfwdFormatMismatch, eval_time: 10m }
      - alertname: PwfwdFormatMismatch
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, mismatch: control_word_missing, severity: critical }
            exp_annotations: { summary: "pe1 has 2 pseudowires whose far PE uses another format: control_word_missing" }
      - { alertname: PwfwdFormatMismatch, eval_time: 36m }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_pw_state_changes_total{instance="pe1",pw="a"}', values: 0 2x9 3+1x30 }
      - { series: 'pwfwd_pw_state_changes_total{instance="pe1",pw="b"}', values: 0 2x9 3+1x30 }
    alert_rule_test:
      - { alertname: PwfwdPseudowiresFlapping, eval_time: 10m }
      - alertname: PwfwdPseudowiresFlapping
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, severity: warning }
            exp_annotations: { summary: "pe1 has 2 pseudowires that keep going up and down" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_pw_halted{instance="pe1",pw="a"}', values: 0x10 1x30 }
    alert_rule_test:
      - { alertname: PwfwdPseudowireHalted, eval_time: 10m }
      - alertname: PwfwdPseudowireHalted
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, pw: a, severity: critical }
            exp_annotations: { summary: "a on pe1 is halted for congestion; `pwfwd restart` lifts that" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_connection_up{instance="pe1",connection="a"}', values: 1x9 0x30 }
      - { series: 'pwfwd_connection_up{instance="pe1",connection="b"}', values: 1x9 0x30 }
      - { series: 'pwfwd_connection_up{instance="pe1",connection="c"}', values: 1x40 }
    alert_rule_test:
      - { alertname: PwfwdConnectionsDown, eval_time: 10m }
      - alertname: PwfwdConnectionsDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, severity: critical }
            exp_annotations: { summary: "pe1 has 2 connections down; see `pwfwd show connections --down`" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_connection_state_changes_total{instance="pe1",connection="a"}', values: 0 2x9 3+1x30 }
      - { series: 'pwfwd_connection_state_changes_total{instance="pe1",connection="b"}', values: 0 2x9 3+1x30 }
      - { series: 'pwfwd_connection_state_changes_total{instance="pe1",connection="c"}', values: 0x20 2x20 }
    alert_rule_test:
      - { alertname: PwfwdConnectionsFlapping, eval_time: 10m }
      - alertname: PwfwdConnectionsFlapping
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, severity: warning }
            exp_annotations: { summary: "pe1 has 2 connections that keep going up and down" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_lmi_up{instance="pe1",port="ce0"}', values: 1x6 0x33 }
    alert_rule_test:
      - { alertname: PwfwdLmiDown, eval_time: 10m }
      - alertname: PwfwdLmiDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, port: ce0, severity: warning }
            exp_annotations: { summary: "LMI on port ce0 of pe1 is not up" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_ldp_session_up{instance="pe1",peer="192.0.2.2"}', values: 1x9 0x30 }
    alert_rule_test:
      - { alertname: PwfwdLdpSessionDown, eval_time: 10m }
      - alertname: PwfwdLdpSessionDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, peer: 192.0.2.2, severity: critical }
            exp_annotations: { summary: "pe1 has no LDP session with 192.0.2.2" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_pw_sequence_lost_total{instance="pe1",pw="a"}', values: 0+50x10 700+200x29 }
      - { series: 'pwfwd_pw_packets_total{instance="pe1",pw="a",direction="decap"}', values: 0+100000x40 }
    alert_rule_test:
      - { alertname: PwfwdCoreLoss, eval_time: 10m }
      - alertname: PwfwdCoreLoss
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, severity: warning }
            exp_annotations: { summary: "The core loses more than 0.1% of the packets for pe1" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_pw_drops_total{instance="pe1",pw="a",reason="mtu"}', values: 0+30x10 900+600x29 }
      - { series: 'pwfwd_pw_drops_total{instance="pe1",pw="a",reason="policed"}', values: 0+600x40 }
    alert_rule_test:
      - { alertname: PwfwdPseudowireDrops, eval_time: 10m }
      - alertname: PwfwdPseudowireDrops
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, reason: mtu, severity: warning }
            exp_annotations: { summary: "pe1 drops frames as mtu; see `pwfwd show drops`" }
  - interval: 1m
    input_series:
      - series: 'pwfwd_connection_drops_total{instance="pe1",connection="a",reason="ttl_expired"}'
        values: 0+30x10 900+600x29
      - { series: 'pwfwd_connection_drops_total{instance="pe1",connection="a",reason="pw_down"}', values: 0+600x40 }
      - { series: 'pwfwd_connection_drops_total{instance="pe1",connection="b",reason="policed"}', values: 0+600x40 }
    alert_rule_test:
      - { alertname: PwfwdConnectionDrops, eval_time: 10m }
      - alertname: PwfwdConnectionDrops
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, reason: ttl_expired, severity: warning }
            exp_annotations: { summary: "pe1 drops frames of connections as ttl_expired; see `pwfwd show drops`" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_port_missed_total{instance="pe1",port="core0"}', values: 0x10 1+1x29 }
      - { series: 'pwfwd_port_no_buffer_total{instance="pe1",port="core0"}', values: 0x40 }
    alert_rule_test:
      - { alertname: PwfwdNicOverrun, eval_time: 10m }
      - alertname: PwfwdNicOverrun
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, port: core0, severity: warning }
            exp_annotations: { summary: "Port core0 of pe1 gets frames faster than the PE takes them" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_port_rx_errors_total{instance="pe1",port="core0"}', values: 0x40 }
      - { series: 'pwfwd_port_tx_errors_total{instance="pe1",port="core0"}', values: 0x10 1+1x29 }
    alert_rule_test:
      - { alertname: PwfwdNicErrors, eval_time: 10m }
      - alertname: PwfwdNicErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, port: core0, severity: warning }
            exp_annotations: { summary: "The device of port core0 of pe1 reports errors" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_lcore_busy_seconds_total{instance="pe1",lcore="3"}', values: 0+50x10 558+58x29 }
    alert_rule_test:
      - { alertname: PwfwdWorkerBusy, eval_time: 10m }
      - alertname: PwfwdWorkerBusy
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, lcore: 3, severity: warning }
            exp_annotations: { summary: "The worker on CPU 3 of pe1 is more than 90% busy" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_pool_buffers{instance="pe1",pool="0",state="free"}', values: 60x10 40x29 }
      - { series: 'pwfwd_pool_buffers{instance="pe1",pool="0",state="used"}', values: 940x10 960x29 }
    alert_rule_test:
      - { alertname: PwfwdBuffersLow, eval_time: 10m }
      - alertname: PwfwdBuffersLow
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, pool: 0, severity: warning }
            exp_annotations: { summary: "Pool 0 of pe1 has less than 5% of its buffers free" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_last_reload_successful{instance="pe1"}', values: 1x9 0x30 }
    alert_rule_test:
      - { alertname: PwfwdReloadRefused, eval_time: 10m }
      - alertname: PwfwdReloadRefused
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, severity: warning }
            exp_annotations: { summary: "pe1 refused its file, and runs the old configuration" }
  - interval: 1m
    input_series:
      - { series: 'pwfwd_pw_bfd_not_agreed{instance="pe1",pw="a"}', values: _x10 1x30 }
    alert_rule_test:
      - { alertname: PwfwdBfdNotAgreed, eval_time: 10m }
      - alertname: PwfwdBfdNotAgreed
        eval_time: 30m
        exp_alerts:
          - exp_labels: { instance: pe1, severity: warning }
            exp_annotations: { summary: "pe1 has 1 pseudowires whose far PE does not run their BFD" }
