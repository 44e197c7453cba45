# Helm values for prometheus-adapter. They offer hpa.yaml the cores that each pod needs,
# summed over its pools. Prometheus must label the targets with namespace and pod.
rules:
  custom:
    - seriesQuery: tandem_cores_needed{namespace!="",pod!=""}
      resources:
        overrides:
          namespace: {resource: namespace}
          pod: {resource: pod}
      metricsQuery: sum by (<<.GroupBy>>) (avg_over_time(<<.Series>>{<<.LabelMatchers>>}[1m]))
