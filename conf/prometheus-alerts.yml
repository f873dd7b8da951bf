# Example alerts for a Prometheus job named "mbgate". docs/http.md lists the metrics.
groups:
  - name: mbgate
    rules:
      - alert: MbgateDown
        expr: up{job="mbgate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "mbgate on {{ $labels.instance }} does not answer"

      - alert: MbgateBusDown
        expr: mbgate_bus_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The port of bus {{ $labels.bus }} is down; mbgate status says why"

      - alert: MbgateListenerDown
        expr: mbgate_listener_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The serial port of listener {{ $labels.listener }} is down"

      - alert: MbgateDeviceOffline
        expr: mbgate_device_online == 0 and on (instance, bus) mbgate_bus_up == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Device {{ $labels.address }} on bus {{ $labels.bus }} does not answer"

      - alert: MbgateNoisyLine
        expr: >
          sum without (cause) (rate(mbgate_bus_faults_total{cause=~"damaged|junk|foreign"}[10m]))
          > 0.01 * rate(mbgate_bus_frames_total[10m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of frames on bus {{ $labels.bus }} meet noise or a second master"

      - alert: MbgateLateReplies
        expr: increase(mbgate_bus_faults_total{cause="late_reply"}[1h]) > 10
        labels: {severity: warning}
        annotations:
          summary: "Replies on bus {{ $labels.bus }} come after the timeout; see what mbgate status advises"

      - alert: MbgateBusFull
        expr: rate(mbgate_bus_busy_seconds_total[5m]) > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Bus {{ $labels.bus }} is always busy, with requests or with timeouts; mbgate status says which"

      - alert: MbgateRequestsTurnedAway
        expr: rate(mbgate_bus_faults_total{cause="busy"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Requests for bus {{ $labels.bus }} cannot start within max_wait"

      - alert: MbgateSlowAnswers
        expr: histogram_quantile(0.95, rate(mbgate_bus_answer_seconds_bucket[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One answer in twenty on bus {{ $labels.bus }} takes over a second"

      - alert: MbgateStopNotDelivered
        expr: mbgate_device_on_owner_lost_pending == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Device {{ $labels.bus }}:{{ $labels.address }} has lost its owner, and cannot be stopped"

      - alert: MbgatePollStale
        expr: mbgate_poll_fresh_points == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Unit {{ $labels.unit }} has no fresh value"

      - alert: MbgateBrokerAway
        expr: mbgate_mqtt_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not connected to its MQTT broker"

      - alert: MbgateReloadFailed
        expr: mbgate_last_reload_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "The configuration on {{ $labels.instance }} was refused; a restart may fail"
