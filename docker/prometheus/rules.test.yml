# promtool test rules docker/prometheus/rules.test.yml
# Each rule fires in one job or instance, and stays quiet in a near miss beside it.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a model's alert stays open while the pool changes owner, and then ends
    interval: 1m
    input_series:
      - series: auc_worker_alert_firing{job="a",instance="1",alert="drop",model="fraud"}
        values: 1 1 1 stale
      - series: auc_worker_alert_firing{job="a",instance="2",alert="drop",model="fraud"}
        values: _x4 1 1 stale
      - series: >-
          auc_worker_alert_firing{job="a",alert="below",model="ads",segment="os",segment_value="x"}
        values: _x20 1
    alert_rule_test:
      - eval_time: 3m
        alertname: AucModelAlert
        exp_alerts: &drop
          - exp_labels: {job: a, alert: drop, model: fraud, severity: critical}
            exp_annotations:
              summary: Alert drop is open for fraud
              description: &evidence The evidence is in the alert topic, and `auc-worker watch` shows it.
      - {eval_time: 4m, alertname: AucModelAlert, exp_alerts: *drop}
      - {eval_time: 9m, alertname: AucModelAlert, exp_alerts: []}
      - eval_time: 20m
        alertname: AucModelAlert
        exp_alerts:
          - exp_labels:
              {job: a, alert: below, model: ads, segment: os, segment_value: x, severity: critical}
            exp_annotations:
              summary: Alert below is open for ads where os is x
              description: *evidence

  - name: dead letters count against the pairs joined
    interval: 1m
    input_series:
      - {series: 'auc_worker_dead_letters_total{job="bad"}', values: 0+20x30}
      - {series: 'auc_worker_joined_pairs_total{job="bad"}', values: 0+1000x30}
      - {series: 'auc_worker_dead_letters_total{job="only-bad"}', values: 0+1x30}
      - {series: 'auc_worker_joined_pairs_total{job="only-bad"}', values: 0x30}
      - {series: 'auc_worker_dead_letters_total{job="fine"}', values: 0+5x30}
      - {series: 'auc_worker_joined_pairs_total{job="fine"}', values: 0+1000x30}
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertname="AucDeadLetters",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{job="bad"}', value: 1}, {labels: '{job="only-bad"}', value: 1}]

  - name: pairs left out long ago do not count
    interval: 1m
    input_series:
      - {series: 'auc_worker_left_out_pairs_total{job="bad"}', values: 0+1x30}
      - {series: 'auc_worker_left_out_pairs_total{job="fine"}', values: 500x30}
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertname="AucWindowsLeftOut",alertstate="firing"})
        eval_time: 30m
        exp_samples: &bad [{labels: '{job="bad"}', value: 1}]

  - name: labels lost in one class, in both alike, and where only one is ever sent
    interval: 1m
    input_series:
      - series: auc_worker_lost_labels_total{job="bad",class="positive"}
        values: 0+50x30
      - series: auc_worker_lost_labels_total{job="bad",class="negative"}
        values: 0+1x30
      - series: auc_worker_joined_labels_total{job="bad",class="positive"}
        values: 0+50x30
      - series: auc_worker_joined_labels_total{job="bad",class="negative"}
        values: 0+900x30
      - series: auc_worker_lost_labels_total{job="alike",class="positive"}
        values: 0+50x30
      - series: auc_worker_lost_labels_total{job="alike",class="negative"}
        values: 0+500x30
      - series: auc_worker_joined_labels_total{job="alike",class="positive"}
        values: 0+50x30
      - series: auc_worker_joined_labels_total{job="alike",class="negative"}
        values: 0+500x30
      - series: auc_worker_lost_labels_total{job="only-clicks",class="positive"}
        values: 0+50x30
      - series: auc_worker_lost_labels_total{job="only-clicks",class="negative"}
        values: 0+0x30
      - series: auc_worker_joined_labels_total{job="only-clicks",class="positive"}
        values: 0+50x30
      - series: auc_worker_joined_labels_total{job="only-clicks",class="negative"}
        values: 0+0x30
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertname="AucLabelsLostByClass",alertstate="firing"})
        eval_time: 30m
        exp_samples: *bad

  - name: a spare worker is fine until it is the only one
    interval: 1m
    input_series:
      - {series: 'auc_worker_partitions{instance="busy"}', values: 4x20 stale}
      - {series: 'auc_worker_partitions{instance="spare"}', values: 0x40}
    promql_expr_test:
      - expr: &no-workers count(ALERTS{alertname="AucNoWorkers",alertstate="firing"})
        eval_time: 25m
        exp_samples: []
      - {expr: *no-workers, eval_time: 35m, exp_samples: [{labels: "{}", value: 1}]}

  - name: a loop that stands still, and one that was slow once
    interval: 1m
    input_series:
      - {series: 'auc_worker_loop_age_seconds{job="bad"}', values: 0+60x5}
      - {series: 'auc_worker_loop_age_seconds{job="fine"}', values: 0 0 0 0 30 90}
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertname="AucWorkerStalled",alertstate="firing"})
        eval_time: 5m
        exp_samples: *bad

  - name: out of the group, and a rebalance
    interval: 1m
    input_series:
      - {series: 'auc_worker_in_group{job="bad"}', values: 0x15}
      - {series: 'auc_worker_in_group{job="fine"}', values: 1x13 0 0}
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertname="AucWorkerOutOfGroup",alertstate="firing"})
        eval_time: 15m
        exp_samples: *bad

  - name: a backlog that grows, one that shrinks, and a small one
    interval: 1m
    input_series:
      - {series: 'auc_worker_lag_records{job="bad"}', values: 20000+1000x30}
      - {series: 'auc_worker_lag_records{job="draining"}', values: 900000-1000x30}
      - {series: 'auc_worker_lag_records{job="small"}', values: 100+1x30}
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertname="AucFallingBehind",alertstate="firing"})
        eval_time: 30m
        exp_samples: *bad

  - name: a restore that stands still, and a slow one
    interval: 1m
    input_series:
      - {series: 'auc_worker_restore_progress_ratio{job="bad"}', values: 0.4x20}
      - {series: 'auc_worker_restore_progress_ratio{job="slow"}', values: 0+0.001x20}
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertname="AucRestoreStuck",alertstate="firing"})
        eval_time: 20m
        exp_samples: *bad

  - name: many aborts, and a few
    interval: 1m
    input_series:
      - {series: 'auc_worker_aborts_total{job="bad"}', values: 0+10x30}
      - {series: 'auc_worker_commits_total{job="bad"}', values: 0+60x30}
      - {series: 'auc_worker_aborts_total{job="fine"}', values: 0+1x30}
      - {series: 'auc_worker_commits_total{job="fine"}', values: 0+60x30}
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertname="AucTransactionsAborting",alertstate="firing"})
        eval_time: 30m
        exp_samples: *bad
