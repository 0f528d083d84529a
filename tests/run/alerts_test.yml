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
