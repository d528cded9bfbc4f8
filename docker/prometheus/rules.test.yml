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
      - series: auc_worker_alert_value{job="a",instance="1",alert="drop",model="fraud"}
        values: 0.8381 0.8381 0.8381 stale
      - series: auc_worker_alert_threshold{job="a",instance="1",alert="drop",model="fraud"}
        values: 0.849 0.849 0.849 stale
      - series: auc_worker_alert_reference{job="a",instance="1",alert="drop",model="fraud"}
        values: 0.899 0.899 0.899 stale
      - series: auc_worker_alert_value{job="a",instance="2",alert="drop",model="fraud"}
        values: _x4 0.8381 0.8381 stale
      - series: auc_worker_alert_threshold{job="a",instance="2",alert="drop",model="fraud"}
        values: _x4 0.849 0.849 stale
      - series: auc_worker_alert_reference{job="a",instance="2",alert="drop",model="fraud"}
        values: _x4 0.899 0.899 stale
      # From a worker that exports no figures.
      - series: >-
          auc_worker_alert_firing{job="a",alert="below",model="ads",segment="os",segment_value="x"}
        values: _x20 1
    alert_rule_test:
      - eval_time: 3m
        alertname: AucModelAlert
        exp_alerts: &drop
          - exp_labels: {job: a, model: fraud, severity: critical}
            exp_annotations:
              summary: >-
                Alert drop is open for fraud: the AUC was 0.838, and the limit is 0.849 (its
                reference level is 0.899)
              description: &evidence >-
                Alerts that are open: 1. The figures are from when it fired. The rest of the
                evidence is in the alert topic, and `auc-worker watch` shows it.
      - {eval_time: 4m, alertname: AucModelAlert, exp_alerts: *drop}
      - {eval_time: 9m, alertname: AucModelAlert, exp_alerts: []}
      - eval_time: 20m
        alertname: AucModelAlert
        exp_alerts:
          - exp_labels: {job: a, model: ads, severity: critical}
            exp_annotations:
              summary: Alert below is open for ads where os is x
              description: *evidence

  - name: an alert that has no words of its own is not said to be about the AUC
    interval: 1m
    input_series:
      - {series: 'auc_worker_alert_firing{job="a",alert="other"}', values: 1}
      - {series: 'auc_worker_alert_value{job="a",alert="other"}', values: 12}
      - {series: 'auc_worker_alert_threshold{job="a",alert="other"}', values: 0.25}
    alert_rule_test:
      - eval_time: 1m
        alertname: AucModelAlert
        exp_alerts:
          - exp_labels: {job: a, severity: critical}
            exp_annotations:
              summary: >-
                Alert other is open for all models: its value was 12, and the limit is 0.25
              description: *evidence

  - name: many alerts on one model are one page, which names the cause
    interval: 1m
    input_series:
      - {series: 'auc_worker_alert_firing{job="a",alert="drop",model="m"}', values: 1}
      - {series: 'auc_worker_alert_firing{job="a",alert="below",model="m"}', values: 1}
      - series: auc_worker_alert_firing{job="a",alert="drop",model="m",segment="c",segment_value="DE"}
        values: 1
      - {series: 'auc_worker_incident{job="a",alert="drop",model="m"}', values: 7}
      - {series: 'auc_worker_alert_value{job="a",alert="drop",model="m"}', values: 0.8}
      - {series: 'auc_worker_alert_threshold{job="a",alert="drop",model="m"}', values: 0.85}
      - series: auc_worker_incident_cause{job="a",model="m",segment="c",segment_value="AT",kind="mix"}
        values: -0.02
      - series: auc_worker_incident_cause{job="a",model="m",segment="c",segment_value="DE",kind="scores"}
        values: -0.07
    alert_rule_test:
      - eval_time: 1m
        alertname: AucModelAlert
        exp_alerts:
          - exp_labels: {job: a, model: m, severity: critical}
            exp_annotations:
              summary: >-
                Alert drop is open for m: the AUC was 0.800, and the limit is 0.850. About 0.070 of
                the fall comes from c DE, by its scores. About 0.020 of the fall comes from c AT, by
                its mix
              description: >-
                This is incident 7. Alerts that are open: 3. The figures are from when it fired. The
                rest of the evidence is in the alert topic, and `auc-worker watch` shows it.

  - name: a page has the figures of its own class or metric, and names a class that is a cause
    interval: 1m
    input_series:
      - {series: 'auc_worker_incident{job="a",alert="drop",model="m",class="tax"}', values: 7}
      - {series: 'auc_worker_alert_firing{job="a",alert="drop",model="m"}', values: 1}
      - {series: 'auc_worker_alert_value{job="a",alert="drop",model="m"}', values: 0.8}
      - {series: 'auc_worker_alert_threshold{job="a",alert="drop",model="m"}', values: 0.85}
      - {series: 'auc_worker_alert_firing{job="a",alert="drop",model="m",class="tax"}', values: 1}
      - {series: 'auc_worker_alert_value{job="a",alert="drop",model="m",class="tax"}', values: 0.5}
      - {series: 'auc_worker_alert_threshold{job="a",alert="drop",model="m",class="tax"}', values: 0.9}
      - {series: 'auc_worker_incident_cause{job="a",model="m",class="tax",kind="ranking"}', values: -0.1}
      - {series: 'auc_worker_incident{job="b",alert="range",model="m",metric="recall"}', values: 7}
      - {series: 'auc_worker_alert_firing{job="b",alert="range",model="m",metric="log_loss"}', values: 1}
      - {series: 'auc_worker_alert_value{job="b",alert="range",model="m",metric="log_loss"}', values: 3}
      - {series: 'auc_worker_alert_firing{job="b",alert="range",model="m",metric="recall"}', values: 1}
      - {series: 'auc_worker_alert_value{job="b",alert="range",model="m",metric="recall"}', values: 0.2}
      - {series: 'auc_worker_alert_threshold{job="b",alert="range",model="m",metric="recall"}', values: 0.6}
    alert_rule_test:
      - eval_time: 1m
        alertname: AucModelAlert
        exp_alerts:
          - exp_labels: {job: a, model: m, severity: critical}
            exp_annotations:
              summary: >-
                Alert drop is open for m in class tax: the AUC was 0.500, and the limit is 0.900.
                About 0.100 of the fall comes from class tax, by its ranking
              description: &two >-
                This is incident 7. Alerts that are open: 2. The figures are from when it fired. The
                rest of the evidence is in the alert topic, and `auc-worker watch` shows it.
          - exp_labels: {job: b, model: m, severity: critical}
            exp_annotations:
              summary: "Alert range is open for m: its recall was 0.2, and the limit is 0.6"
              description: *two

  - name: notices that wait and a refused config are told of only if they last
    interval: 1m
    input_series:
      - {series: 'auc_worker_undelivered_notices{job="stuck"}', values: 2x15}
      - {series: 'auc_worker_undelivered_notices{job="slow"}', values: 2x5 0x10}
      - {series: 'auc_worker_config_refused{job="stuck"}', values: 1x15}
      - {series: 'auc_worker_config_refused{job="mended"}', values: 1x5 0x10}
    alert_rule_test:
      - eval_time: 12m
        alertname: AucNoticesUndelivered
        exp_alerts:
          - exp_labels: {job: stuck, severity: critical}
            exp_annotations:
              summary: 2 messages about incidents have not reached notify.urls in 10 minutes
              description: Search the workers' logs for "notification failed", which has the cause.
      - eval_time: 12m
        alertname: AucConfigRefused
        exp_alerts:
          - exp_labels: {job: stuck, severity: warning}
            exp_annotations:
              summary: The config file has been refused for 10 minutes, and the old settings apply
              description: Search the workers' logs for "config refused". A restart would fail too.

  - name: dead letters count against the pairs joined
    interval: 1m
    input_series:
      - {series: 'auc_worker_dead_letters_total{job="bad"}', values: 0+20x30}
      - {series: 'auc_worker_joined_pairs_total{job="bad"}', values: 0+1000x30}
      - {series: 'auc_worker_dead_letters_total{job="only-bad"}', values: 0+1x30}
      - {series: 'auc_worker_joined_pairs_total{job="only-bad"}', values: 0x30}
      - {series: 'auc_worker_dead_letters_total{job="fine"}', values: 0+5x30}
      - {series: 'auc_worker_joined_pairs_total{job="fine"}', values: 0+1000x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: AucDeadLetters
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: >-
                0.3333 records a second are dead letters, against 16.6667 pairs joined, and the
                limit is 1 for each 100 pairs
              description: &header Each record in the dead-letter topic has its reason in a header.
          - exp_labels: {job: only-bad, severity: warning}
            exp_annotations:
              summary: >-
                0.01667 records a second are dead letters, against 0 pairs joined, and the limit is
                1 for each 100 pairs
              description: *header

  - name: pairs left out long ago do not count
    interval: 1m
    input_series:
      - {series: 'auc_worker_left_out_pairs_total{job="bad"}', values: 0+1x30}
      - {series: 'auc_worker_left_out_pairs_total{job="fine"}', values: 500x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: AucWindowsLeftOut
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: >-
                Some models or segments have no window, and 0.01667 pairs a second are left out
              description: Raise window.max_windows, or drop a segment that has many values.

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
    alert_rule_test:
      - eval_time: 30m
        alertname: AucLabelsLostByClass
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: >-
                The shares of each class's labels that were lost in a day are 49.89% apart, and the
                limit is 20%. That biases the AUC
              description: >-
                30 negative labels were lost. 1500 positive labels were lost. Raise join.max_delay
                if they come late, and set join.settle.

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
      - {series: 'auc_worker_loop_age_seconds{job="bad",instance="w1"}', values: 0+60x5}
      - {series: 'auc_worker_loop_age_seconds{job="fine"}', values: 0 0 0 0 30 90}
    alert_rule_test:
      - eval_time: 5m
        alertname: AucWorkerStalled
        exp_alerts:
          - exp_labels: {job: bad, instance: w1, severity: warning}
            exp_annotations:
              summary: The main loop of w1 has not run for 5m 0s
              description: It may be waiting for a broker or a disk. Read its log.

  - name: out of the group, and a rebalance
    interval: 1m
    input_series:
      - {series: 'auc_worker_in_group{job="bad"}', values: 0x15}
      - {series: 'auc_worker_in_group{job="fine"}', values: 1x13 0 0}
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertname="AucWorkerOutOfGroup",alertstate="firing"})
        eval_time: 15m
        exp_samples: [{labels: '{job="bad"}', value: 1}]

  - name: a backlog that grows, one that shrinks, and a small one
    interval: 1m
    input_series:
      - {series: 'auc_worker_lag_records{job="bad"}', values: 20000+1000x30}
      - {series: 'auc_worker_lag_records{job="draining"}', values: 900000-1000x30}
      - {series: 'auc_worker_lag_records{job="small"}', values: 100+1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: AucFallingBehind
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: >-
                A backlog of 50000 records is not shrinking, and the limit is 10000. The AUC is out
                of date
              description: Add workers, up to one for each partition.

  - name: a restore that stands still, and a slow one
    interval: 1m
    input_series:
      - series: auc_worker_restore_progress_ratio{job="bad",instance="w1",partition="2"}
        values: 0.4x20
      - {series: 'auc_worker_restore_progress_ratio{job="slow"}', values: 0+0.001x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: AucRestoreStuck
        exp_alerts:
          - exp_labels: {job: bad, instance: w1, partition: "2", severity: warning}
            exp_annotations:
              summary: The restore of partition 2 has stood at 40% for 15 minutes
              description: Read the log of w1, and check its disk.

  - name: many aborts, and a few
    interval: 1m
    input_series:
      - {series: 'auc_worker_aborts_total{job="bad",instance="w1"}', values: 0+10x30}
      - {series: 'auc_worker_commits_total{job="bad",instance="w1"}', values: 0+60x30}
      - {series: 'auc_worker_aborts_total{job="fine"}', values: 0+1x30}
      - {series: 'auc_worker_commits_total{job="fine"}', values: 0+60x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: AucTransactionsAborting
        exp_alerts:
          - exp_labels: {job: bad, instance: w1, severity: warning}
            exp_annotations:
              summary: >-
                w1 aborts 0.167 transactions a second, against 1 commits, and the limit is 1 for
                each 10
              description: Look for repeated rebalances, or for a slow broker.

  - name: a partition that holds the pool up while that changes owner, and a rolling restart
    interval: 1m
    input_series:
      - series: auc_worker_pool_delay_seconds{job="bad",instance="w1",partition="3"}
        values: 0+60x15 stale
      - series: auc_worker_pool_delay_seconds{job="bad",instance="w2",partition="3"}
        values: _x18 0+60x5 1x20
      - series: auc_worker_pool_delay_seconds{job="bad",instance="w1",partition="0"}
        values: 2x15 stale
      - series: auc_worker_pool_delay_seconds{job="rolling",partition="3"}
        values: 0+60x4 stale 0+60x4 stale 0+60x4 stale 0+60x4 1x20
    alert_rule_test:
      - eval_time: 15m
        alertname: AucPoolBehind
        exp_alerts:
          - exp_labels: {job: bad, partition: "3", severity: warning}
            exp_annotations:
              summary: >-
                Partition 3 keeps the pooled AUC and its alerts 15m 0s behind, and the limit is 1m
              description: >-
                Search the workers' logs for "the pool is behind its partitions", which has the
                cause.
    promql_expr_test:
      # From minute 12, with no break, to 5 minutes after the last long delay. No other fires.
      - expr: count_over_time(ALERTS{alertname="AucPoolBehind",alertstate="firing"}[1h]) > bool 15
        eval_time: 40m
        exp_samples:
          - labels: >-
              {alertname="AucPoolBehind",alertstate="firing",job="bad",partition="3",severity="warning"}
            value: 1
      - expr: count(ALERTS{alertname="AucPoolBehind"})
        eval_time: 30m
        exp_samples: []

  - name: the pool's worker is gone, alone or with its group; one is replaced; a job is taken down
    interval: 1m
    input_series:
      - {series: 'up{job="alone"}', values: 1x30}
      - {series: 'auc_worker_partitions{job="alone"}', values: 2x30}
      - {series: 'auc_worker_joined_pairs_total{job="alone",partition="0"}', values: 0x5 stale}
      - {series: 'auc_worker_joined_pairs_total{job="alone",partition="1"}', values: 0x30}
      - {series: 'up{job="all"}', values: 1x5 0x25}
      - {series: 'auc_worker_partitions{job="all"}', values: 2x5 stale}
      - {series: 'up{job="replaced"}', values: 1x30}
      - {series: 'auc_worker_partitions{job="replaced"}', values: 2x30}
      - series: auc_worker_joined_pairs_total{job="replaced",partition="0"}
        values: 0x11 stale _x6 0x10
      - {series: 'up{job="taken-down"}', values: 1x5 stale}
      - {series: 'auc_worker_partitions{job="taken-down"}', values: 2x5 stale}
      - {series: 'up{job="no-worker"}', values: 1x30}
    promql_expr_test:
      - expr: count by (job) (count_over_time(ALERTS{alertname="AucNoPool",alertstate="firing"}[1h]))
        eval_time: 30m
        exp_samples: [{labels: '{job="alone"}', value: 1}, {labels: '{job="all"}', value: 1}]

  - name: steady traffic that stops, thin traffic that pauses or stops, and their near misses
    interval: 1m
    input_series:
      - {series: 'auc_worker_stream_time_seconds{job="steady"}', values: 0+60x60 3600x1020}
      - {series: 'auc_worker_partitions{job="steady"}', values: 1x1080}
      # A record in each 40 minutes, and then one after 80.
      - series: auc_worker_stream_time_seconds{job="thin"}
        values: >-
          0x39 1x39 2x39 3x39 4x39 5x39 6x39 7x39 8x39 9x39
          10x39 11x39 12x39 13x39 14x39 15x39 16x39 17x39 18x79 19x280
      - {series: 'auc_worker_partitions{job="thin"}', values: 1x1080}
      - {series: 'auc_worker_stream_time_seconds{job="one-quiet",partition="0"}', values: 0x1080}
      - {series: 'auc_worker_stream_time_seconds{job="one-quiet",partition="1"}', values: 0+1x1080}
      - {series: 'auc_worker_partitions{job="one-quiet"}', values: 2x1080}
      - {series: 'auc_worker_stream_time_seconds{job="future"}', values: 0+60x60 99999x1020}
      - {series: 'auc_worker_joined_pairs_total{job="future"}', values: 0+9x1080}
      - {series: 'auc_worker_partitions{job="future"}', values: 1x1080}
      - {series: 'auc_worker_stream_time_seconds{job="taken-down"}', values: 0+60x60 stale}
      - {series: 'auc_worker_partitions{job="taken-down"}', values: 1x60 stale}
    alert_rule_test:
      - {eval_time: 90m, alertname: AucWorkerInputsStopped, exp_alerts: []}
      - eval_time: 100m
        alertname: AucWorkerInputsStopped
        exp_alerts:
          - exp_labels: {job: steady, severity: warning}
            exp_annotations:
              summary: >-
                No usable prediction or label has come for 38m 0s, so the AUC and its alerts stand
                still
              description: >-
                The longest pause in the last 8 days was about 1m 0s. Check the producers of both
                topics, and then the workers' lag, filters and dead letters.
    promql_expr_test:
      - expr: >-
          count by (job)
          (count_over_time(ALERTS{alertname="AucWorkerInputsStopped",alertstate="firing"}[1d]))
        eval_time: 17h
        exp_samples: [{labels: '{job="steady"}', value: 1}]
      - expr: count by (job) (ALERTS{alertname="AucWorkerInputsStopped",alertstate="firing"})
        eval_time: 18h
        exp_samples: [{labels: '{job="steady"}', value: 1}, {labels: '{job="thin"}', value: 1}]

  - name: too little traffic to know its pauses is given 2 days
    interval: 1m
    input_series:
      - {series: 'auc_worker_stream_time_seconds{job="bad"}', values: 0+60x5 300x2900}
      - {series: 'auc_worker_partitions{job="bad"}', values: 1x2900}
    promql_expr_test:
      - expr: &stopped count(ALERTS{alertname="AucWorkerInputsStopped",alertstate="firing"})
        eval_time: 47h
        exp_samples: []
      - {expr: *stopped, eval_time: 48h15m, exp_samples: [{labels: "{}", value: 1}]}
