# For `promtool test rules`. The loop "a" is healthy, and "b" is not.
rule_files: [../../examples/opcua/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'physmark_loop_status{loop="a"}', values: 1x60 }
      - { series: 'physmark_loop_status{loop="b"}', values: 0x9 4x9 2x19 3x20 }
      - { series: 'physmark_cycles_total{loop="a"}', values: 0+600x60 }
      - { series: 'physmark_cycles_total{loop="b"}', values: 0+600x60 }
      - { series: 'physmark_missed_cycles_total{loop="a"}', values: 0+1x60 }
      - { series: 'physmark_missed_cycles_total{loop="b"}', values: 0+12x60 }
      - { series: 'physmark_loop_reason{loop="a", reason="NONE"}', values: 1x60 }
      - { series: 'physmark_loop_reason{loop="b", reason="NO_PROOF"}', values: _x40 1x20 }
      - { series: physmark_connected, values: 1x49 0x10 }
    promql_expr_test:
      - expr: count by (alertname, loop) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples: []
      - expr: count by (alertname, loop) (ALERTS{alertstate="firing"})
        eval_time: 35m
        exp_samples:
          - { labels: '{alertname="PhysmarkNotWatching", loop="b"}', value: 1 }
          - { labels: '{alertname="PhysmarkMissingCycles", loop="b"}', value: 1 }
      - expr: count by (alertname, loop) (ALERTS{alertstate="firing"})
        eval_time: 55m
        exp_samples:
          - { labels: '{alertname="PhysmarkAlarm", loop="b"}', value: 1 }
          - { labels: '{alertname="PhysmarkMissingCycles", loop="b"}', value: 1 }
          - { labels: '{alertname="PhysmarkDown"}', value: 1 }

  # Only the sensors "bad" and "high" need attention. The loop "c" is in manual.
  - interval: 1m
    input_series:
      - { series: 'physmark_loop_status{loop="b"}', values: 4x60 }
      - { series: 'physmark_sensor_status{loop="b", sensor="good"}', values: 1x60 }
      - { series: 'physmark_sensor_status{loop="b", sensor="bad"}', values: 2x60 }
      - { series: 'physmark_sensor_status{loop="b", sensor="spare"}', values: 0x60 }
      - { series: 'physmark_sensor_required{loop="b", sensor="good"}', values: 1x60 }
      - { series: 'physmark_sensor_required{loop="b", sensor="bad"}', values: 1x60 }
      - { series: 'physmark_sensor_required{loop="b", sensor="spare"}', values: 0x60 }
      - { series: 'physmark_patience_seconds{loop="b"}', values: 3000x60 }
      - { series: 'physmark_sensor_proof_age_seconds{loop="b", sensor="good"}', values: 90x60 }
      - { series: 'physmark_sensor_proof_age_seconds{loop="b", sensor="bad"}', values: 0+60x60 }
      - { series: 'physmark_patience_seconds{loop="c"}', values: 3000x60 }
      - { series: 'physmark_sensor_proof_age_seconds{loop="c", sensor="good"}', values: 0+60x60 }
      - { series: 'physmark_loop_reason{loop="c", reason="PAUSED"}', values: 1x60 }
      - { series: 'physmark_gain_range{loop="b", end="low"}', values: 0.5x60 }
      - { series: 'physmark_gain_range{loop="b", end="high"}', values: 2x60 }
      - { series: 'physmark_sensor_gain{loop="b", sensor="good"}', values: 1.7x60 }
      - { series: 'physmark_sensor_gain{loop="b", sensor="bad"}', values: 0.52x60 }
      - { series: 'physmark_sensor_gain{loop="b", sensor="high"}', values: 1.9x60 }
    promql_expr_test:
      - expr: count by (alertname, sensor) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples: []
      - expr: count by (alertname, sensor) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="PhysmarkNotWatching"}', value: 1 }
          - { labels: '{alertname="PhysmarkSensorUncovered", sensor="bad"}', value: 1 }
          - { labels: '{alertname="PhysmarkProofOverdue", sensor="bad"}', value: 1 }
          - { labels: '{alertname="PhysmarkGainNearLimit", sensor="bad"}', value: 1 }
          - { labels: '{alertname="PhysmarkGainNearLimit", sensor="high"}', value: 1 }
