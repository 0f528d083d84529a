# Prometheus alert rules for `physmark run`, scraped under the job name "physmark".
# Set each `for` to the time that your process may run unverified.
groups:
  - name: physmark
    rules:
      - alert: PhysmarkAlarm
        expr: physmark_loop_reason and on (instance, loop) physmark_loop_status == 3
        labels: { severity: critical }
        annotations:
          summary: "A sensor of loop {{ $labels.loop }} may be false: {{ $labels.reason }}."

      # It counts a loop in manual too, since nothing verifies its sensors then.
      - alert: PhysmarkNotWatching
        expr: physmark_loop_status != 1 != 3
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Loop {{ $labels.loop }} has not been fully verified for 30 minutes."

      - alert: PhysmarkSensorUncovered
        expr: >
          physmark_sensor_status != 1 and physmark_sensor_required == 1
          and on (instance, loop) physmark_loop_status == 4
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Loop {{ $labels.loop }} is guarded, but not its sensor {{ $labels.sensor }}."

      # The next two warn of an alarm to come, in a loop that has `patience` or `gain_range`.
      - alert: PhysmarkProofOverdue
        expr: >
          physmark_sensor_proof_age_seconds
          > on (instance, loop) group_left physmark_patience_seconds / 2
          unless on (instance, loop) physmark_loop_reason{reason=~"PAUSED|MISSING"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.sensor }} of loop {{ $labels.loop }} has used half of its patience."

      - alert: PhysmarkGainNearLimit
        expr: >
          physmark_sensor_gain
          < on (instance, loop) group_left physmark_gain_range{end="low"} * 1.1
          or physmark_sensor_gain
          > on (instance, loop) group_left physmark_gain_range{end="high"} / 1.1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The gain of {{ $labels.sensor }} in loop {{ $labels.loop }} is near its limit."

      - alert: PhysmarkDown
        expr: up{job="physmark"} == 0 or physmark_connected == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "physmark has stopped, or cannot reach its server. No loop is guarded."

      - alert: PhysmarkMissingCycles
        expr: rate(physmark_missed_cycles_total[10m]) / rate(physmark_cycles_total[10m]) > 0.01
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Loop {{ $labels.loop }} misses over 1% of its cycles."

      - alert: PhysmarkNodeFailing
        expr: physmark_failing_nodes > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A node of loop {{ $labels.loop }} cannot be used. Its event says why."

      - alert: PhysmarkCheckpointFailing
        expr: physmark_checkpoint_failing == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The checkpoint of loop {{ $labels.loop }} cannot be saved."

      - alert: PhysmarkCertificateExpiring
        expr: physmark_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The file under {{ $labels.certificate }} expires within 30 days."
