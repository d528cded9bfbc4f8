# A canary that Flagger promotes or rolls back by a comparison's verdict.
# A failed metric counts towards a rollback, so only "worse" fails it. While the verdict is
# undecided, the webhook holds the promotion back. That takes Flagger's load tester.
apiVersion: flagger.app/v1beta1
kind: MetricTemplate
metadata:
  name: auc-verdict
spec:
  provider:
    type: prometheus
    address: http://prometheus.monitoring:9090
  # A verdict counts as undecided if it is missing, or its last event is an hour old.
  query: |
    min(
      auc_worker_comparison_verdict{job="auc-worker", comparison="{{ variables.comparison }}",
        champion="{{ variables.champion }}", challenger="{{ variables.challenger }}"}
      and time() - auc_worker_comparison_last_event_seconds < 3600
    ) or vector(0)
---
apiVersion: flagger.app/v1beta1
kind: Canary
metadata:
  name: fraud
spec:
  targetRef: {apiVersion: apps/v1, kind: Deployment, name: fraud}
  service: {port: 8080}
  analysis:
    interval: 1m
    threshold: 2
    stepWeights: [10]
    metrics:
      - name: not-worse
        templateRef: {name: auc-verdict}
        templateVariables: {comparison: rollout, champion: "fraud:3", challenger: "fraud:4"}
        thresholdRange: {min: 0}
        interval: 1m
    webhooks:
      - name: better-or-no-worse
        type: confirm-promotion
        url: http://flagger-loadtester.test/
        timeout: 15s
        metadata:
          type: bash
          cmd: >-
            curl -sf http://prometheus.monitoring:9090/api/v1/query --data-urlencode
            'query=auc_worker_comparison_verdict{job="auc-worker", comparison="rollout",
            champion="fraud:3", challenger="fraud:4"} >= 1
            and time() - auc_worker_comparison_last_event_seconds < 3600' | grep -q '"value"'
