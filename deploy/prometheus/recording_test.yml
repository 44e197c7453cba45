rule_files: [recording.yml]
evaluation_interval: 1m

tests:
  - name: rates add up over replicas, and closing is not overload
    interval: 1m
    input_series:
      - {series: 'tandem_jobs_total{job="api",instance="a",pool="p",outcome="succeeded"}', values: 0+120x10}
      - {series: 'tandem_jobs_total{job="api",instance="b",pool="p",outcome="succeeded"}', values: 0+120x10}
      - {series: 'tandem_jobs_total{job="api",instance="b",pool="p",outcome="failed"}', values: 0+60x10}
      - {series: 'tandem_jobs_total{job="api",instance="b",pool="p",outcome="canceled"}', values: 0+120x10}
      - {series: 'tandem_jobs_total{job="api",instance="b",pool="p",outcome="panicked"}', values: 0+60x10}
      - {series: 'tandem_refusals_total{job="api",instance="a",pool="p",reason="deadline"}', values: 0+480x10}
      - {series: 'tandem_refusals_total{job="api",instance="b",pool="p",reason="closed"}', values: 0+6000x10}
    promql_expr_test:
      - expr: pool:tandem_jobs:rate5m
        eval_time: 10m
        exp_samples: [{labels: 'pool:tandem_jobs:rate5m{job="api",pool="p"}', value: 8}]
      - expr: pool:tandem_refusals_per_job:ratio_rate5m
        eval_time: 10m
        exp_samples: [{labels: 'pool:tandem_refusals_per_job:ratio_rate5m{job="api",pool="p"}', value: 0.5}]
      - expr: pool:tandem_failures_per_job:ratio_rate5m
        eval_time: 10m
        exp_samples: [{labels: 'pool:tandem_failures_per_job:ratio_rate5m{job="api",pool="p"}', value: 0.25}]

  - name: the percentile is that of all replicas' jobs together
    interval: 1m
    input_series:
      - {series: 'tandem_job_duration_seconds_bucket{job="api",instance="a",pool="p",le="1"}', values: 0+5880x10}
      - {series: 'tandem_job_duration_seconds_bucket{job="api",instance="a",pool="p",le="2"}', values: 0+5880x10}
      - {series: 'tandem_job_duration_seconds_bucket{job="api",instance="a",pool="p",le="+Inf"}', values: 0+5880x10}
      - {series: 'tandem_job_duration_seconds_bucket{job="api",instance="b",pool="p",le="1"}', values: 0+0x10}
      - {series: 'tandem_job_duration_seconds_bucket{job="api",instance="b",pool="p",le="2"}', values: 0+120x10}
      - {series: 'tandem_job_duration_seconds_bucket{job="api",instance="b",pool="p",le="+Inf"}', values: 0+120x10}
    promql_expr_test:
      - expr: round(1000 * pool:tandem_job_duration_seconds:p99_rate5m)
        eval_time: 10m
        exp_samples: [{labels: '{job="api",pool="p"}', value: 1500}]

  - name: an idle pool has no ratio and no percentile
    interval: 1m
    input_series:
      - {series: 'tandem_jobs_total{job="api",pool="p",outcome="failed"}', values: 7+0x10}
      - {series: 'tandem_refusals_total{job="api",pool="p",reason="deadline"}', values: 7+0x10}
      - {series: 'tandem_job_duration_seconds_bucket{job="api",pool="p",le="1"}', values: 7+0x10}
      - {series: 'tandem_job_duration_seconds_bucket{job="api",pool="p",le="+Inf"}', values: 7+0x10}
    promql_expr_test:
      - expr: '{__name__=~"pool:.*_rate5m"}'
        eval_time: 10m
        exp_samples: []

  - name: a replica without estimates counts on neither side
    interval: 1m
    input_series:
      - {series: 'tandem_offered_jobs_per_second{job="api",instance="warm",pool="p"}', values: 300+0x2}
      - {series: 'tandem_capacity_jobs_per_second{job="api",instance="warm",pool="p"}', values: 400+0x2}
      - {series: 'tandem_cores_needed{job="api",instance="warm",pool="p"}', values: 1+0x2}
      - {series: 'tandem_cores_available{job="api",instance="warm",pool="p"}', values: 2+0x2}
      - {series: 'tandem_offered_jobs_per_second{job="api",instance="cold",pool="p"}', values: 300+0x2}
      - {series: 'tandem_cores_available{job="api",instance="cold",pool="p"}', values: 2+0x2}
    promql_expr_test:
      - expr: pool:tandem_utilization:ratio
        eval_time: 2m
        exp_samples: [{labels: 'pool:tandem_utilization:ratio{job="api",pool="p"}', value: 0.75}]
      - expr: pool:tandem_cores_needed_per_available:ratio
        eval_time: 2m
        exp_samples: [{labels: 'pool:tandem_cores_needed_per_available:ratio{job="api",pool="p"}', value: 0.5}]
