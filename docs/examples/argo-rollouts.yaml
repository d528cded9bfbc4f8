# A canary that Argo Rollouts 1.8 or later promotes or aborts by a comparison's verdict.
apiVersion: argoproj.io/v1alpha1
kind: AnalysisTemplate
metadata:
  name: auc-verdict
spec:
  args:
    - name: comparison
    - name: champion
    - name: challenger
  metrics:
    - name: verdict
      # It ends at the first verdict. After a day with none, the rollout pauses for a person.
      interval: 5m
      count: 288
      inconclusiveLimit: 287
      consecutiveSuccessLimit: 1
      failureLimit: 0
      successCondition: result[0] >= 1
      failureCondition: result[0] < 0
      provider:
        prometheus:
          address: http://prometheus.monitoring:9090
          # A verdict counts as undecided if it is missing, or its last event is an hour old.
          query: |
            min(
              auc_worker_comparison_verdict{job="auc-worker", comparison="{{args.comparison}}",
                champion="{{args.champion}}", challenger="{{args.challenger}}"}
              and time() - auc_worker_comparison_last_event_seconds < 3600
            ) or vector(0)
---
apiVersion: argoproj.io/v1alpha1
kind: Rollout
metadata:
  name: fraud
spec:
  replicas: 10
  selector:
    matchLabels: {app: fraud}
  workloadRef: {apiVersion: apps/v1, kind: Deployment, name: fraud}
  strategy:
    canary:
      steps:
        - setWeight: 10
        - analysis:
            templates:
              - templateName: auc-verdict
            args:
              - {name: comparison, value: rollout}
              - {name: champion, value: "fraud:3"}
              - {name: challenger, value: "fraud:4"}
