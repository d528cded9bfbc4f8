# Give each consumer group a `job` of its own. Series move between workers with their partitions,
# so rules about the data aggregate `instance` away.
groups:
  - name: auc-worker-models
    rules:
      # The worker decides, since it knows the sampling noise. The range bridges a change of owner.
      - alert: AucModelAlert
        expr: >
          max by (job, alert, model, segment, segment_value)
          (max_over_time(auc_worker_alert_firing[2m]))
        labels:
          severity: critical
        annotations:
          summary: >-
            Alert {{ $labels.alert }} is open for {{ or $labels.model "all models" }}
            {{- with $labels.segment }} where {{ . }} is {{ $labels.segment_value }}{{ end }}
          description: The evidence is in the alert topic, and `auc-worker watch` shows it.

      - alert: AucDeadLetters
        expr: >
          sum by (job) (rate(auc_worker_dead_letters_total[10m]))
          > 0.01 * sum by (job) (rate(auc_worker_joined_pairs_total[10m]))
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: More than one record is dead-lettered for each 100 pairs
          description: Each record in the dead-letter topic has its reason in a header.

      # The gap between two shares is twice their deviation. A class with no labels has no share.
      - alert: AucLabelsLostByClass
        expr: >
          stddev by (job) (sum by (job, class) (increase(auc_worker_lost_labels_total[1d]))
          / sum by (job, class) (
            increase(auc_worker_lost_labels_total[1d]) + increase(auc_worker_joined_labels_total[1d])
          ) >= 0) * 2 > 0.2
          and sum by (job) (increase(auc_worker_lost_labels_total[1d])) > 100
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Labels of one class are lost far more often, which biases the AUC
          description: Raise join.max_delay if they come late, and set join.settle.

      - alert: AucWindowsLeftOut
        expr: sum by (job) (rate(auc_worker_left_out_pairs_total[10m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Some models or segments have no window
          description: Raise window.max_windows, or drop a segment that has many values.

  - name: auc-worker-workers
    rules:
      - alert: AucNoWorkers
        expr: absent(auc_worker_partitions > 0)
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: No worker runs a partition, so no model is being watched
          description: Read the workers' logs. With several groups, copy this rule for each job.

      - alert: AucWorkerStalled
        expr: auc_worker_loop_age_seconds > 60
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: The main loop of {{ $labels.instance }} is not running
          description: It may be waiting for a broker or a disk. Read its log.

      - alert: AucWorkerOutOfGroup
        expr: auc_worker_in_group == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is not a member of its group"
          description: Run `auc-worker check` with its config.

      # A backlog that shrinks needs nobody.
      - alert: AucFallingBehind
        expr: >
          sum by (job) (auc_worker_lag_records) > 10000
          and sum by (job) (auc_worker_lag_records)
          >= sum by (job) (auc_worker_lag_records offset 10m)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The backlog is not shrinking, so the AUC is out of date
          description: Add workers, up to one for each partition.

      - alert: AucRestoreStuck
        expr: auc_worker_restore_progress_ratio == auc_worker_restore_progress_ratio offset 5m
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The restore of partition {{ $labels.partition }} makes no progress
          description: Read the log of {{ $labels.instance }}, and check its disk.

      # A few aborts around a rebalance are routine.
      - alert: AucTransactionsAborting
        expr: rate(auc_worker_aborts_total[10m]) > 0.1 * rate(auc_worker_commits_total[10m])
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} aborts more than one transaction for each 10 commits"
          description: Look for repeated rebalances, or for a slow broker.
