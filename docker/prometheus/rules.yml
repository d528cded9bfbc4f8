# Give each consumer group a `job` of its own. Series move between workers with their partitions,
# so rules about the data aggregate `instance` away.
groups:
  - name: auc-worker-models
    rules:
      # One page for an incident, however many alerts it has. The worker decides, since it knows
      # the sampling noise. The range bridges a change of owner. The leading alert and its figures
      # are looked up, since as labels they would be part of the page's identity.
      - alert: AucModelAlert
        expr: >
          count by (job, model) (max by (job, alert, model, segment, segment_value, class, metric)
          (max_over_time(auc_worker_alert_firing[2m])))
        labels:
          severity: critical
        annotations:
          summary: >-
            {{- $own := printf "{job=%q, model=%q}" $labels.job $labels.model }}
            {{- $incident := query (print "auc_worker_incident" $own) }}
            {{- $lead := or $incident (query (print "last_over_time(auc_worker_alert_firing" $own "[2m])"))
            | sortByLabel "alert" | sortByLabel "class" | sortByLabel "segment" | first }}
            {{- $alert := $lead | label "alert" -}}
            Alert {{ $alert }} is open for {{ or $labels.model "all models" }}
            {{- with $lead | label "segment" }} where {{ . }} is {{ $lead | label "segment_value" }}{{ end }}
            {{- with $lead | label "class" }} in class {{ . }}{{ end }}
            {{- $of := printf
            "{job=%q, alert=%q, model=%q, segment=%q, segment_value=%q, class=%q, metric=%q}[2m])"
            $labels.job $alert $labels.model ($lead | label "segment") ($lead | label "segment_value")
            ($lead | label "class") ($lead | label "metric") }}
            {{- $values := query (print "last_over_time(auc_worker_alert_value" $of) }}
            {{- $limits := query (print "last_over_time(auc_worker_alert_threshold" $of) }}
            {{- $usual := query (print "last_over_time(auc_worker_alert_reference" $of) }}
            {{- if and $values $limits }}:
            {{ $was := $values | first | value }}{{ $limit := $limits | first | value }}
            {{- $side := $values | first | label "side" }}
            {{- if eq $alert "labels_stopped" -}}
            no label came for {{ humanizeDuration $was }}, and the limit is {{ humanizeDuration $limit }}
            {{- else if eq $alert "match_rate" "dead_letters" -}}
            {{ humanizePercentage $was }} of the {{ $side }}
            {{ if eq $alert "match_rate" }}found their other half{{ else }}were dead letters{{ end }},
            and the limit is {{ humanizePercentage $limit }}
            {{- with $usual }} ({{ . | first | value | humanizePercentage }} is usual){{ end }}
            {{- else if eq $alert "below" "drop" "sudden_drop" "forecast_drop" -}}
            the {{ if eq $alert "forecast_drop" }}forecast {{ end }}AUC
            {{ if eq $alert "sudden_drop" }}of the latest pairs {{ end }}was
            {{ printf "%.3f" $was }}, and the limit is {{ printf "%.3f" $limit }}
            {{- with $usual }} (its reference level is {{ . | first | value | printf "%.3f" }}){{ end }}
            {{- else if eq $alert "score_shift" -}}
            the scores were at a distance of {{ printf "%.2f" $was }} from the earlier ones, and the
            limit is {{ printf "%.2f" $limit }}
            {{- else if eq $alert "worse" -}}
            its AUC less the champion's was {{ printf "%.4f" $was }}, and the limit is
            {{ printf "%g" $limit }}
            {{- else }}its {{ or ($lead | label "metric") "value" }} was {{ printf "%.4g" $was }}, and
            the limit is {{ printf "%.4g" $limit }}
            {{- end }}{{ end }}
            {{- range query (print "sort_desc(-auc_worker_incident_cause" $own ")") }}.
            About {{ printf "%.3f" .Value }} of the fall comes from {{ or .Labels.segment "class" }}
            {{ or .Labels.class .Labels.segment_value }}, by its {{ .Labels.kind }}{{ end }}
          description: >-
            {{ with printf "auc_worker_incident{job=%q, model=%q}" $labels.job $labels.model | query -}}
            This is incident {{ . | first | value | printf "%.0f" }}. {{ end -}}
            Alerts that are open: {{ $value }}.
            The figures are from when it fired. The rest of the evidence is in the alert topic, and
            `auc-worker watch` shows it.

      - alert: AucDeadLetters
        expr: >
          sum by (job) (rate(auc_worker_dead_letters_total[10m]))
          > 0.01 * sum by (job) (rate(auc_worker_joined_pairs_total[10m]))
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ printf "%.4g" $value }} records a second are dead letters, against
            {{ range printf "sum(rate(auc_worker_joined_pairs_total{job=%q}[10m]))" $labels.job | query }}
            {{- printf "%.6g" .Value }}{{ end }} pairs joined, and the limit is 1 for each 100 pairs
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
          summary: >-
            The shares of each class's labels that were lost in a day are
            {{ humanizePercentage $value }} apart, and the limit is 20%. That biases the AUC
          description: >-
            {{ range printf "sum by (class) (increase(auc_worker_lost_labels_total{job=%q}[1d]))"
            $labels.job | query | sortByLabel "class" }}{{ printf "%.0f" .Value }}
            {{ .Labels.class }} labels were lost. {{ end -}}
            Raise join.max_delay if they come late, and set join.settle.

      - alert: AucWindowsLeftOut
        expr: sum by (job) (rate(auc_worker_left_out_pairs_total[10m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            Some models or segments have no window, and {{ printf "%.4g" $value }} pairs a second
            are left out
          description: Raise window.max_windows, or drop a segment that has many values.

  # The worker's own alerts go by stream time, which stops when both topics do. Thin or nightly
  # traffic often pauses, so a silence is held against the job's own earlier ones.
  - name: auc-worker-inputs
    interval: 1m
    rules:
      # It has a sample only while records come. Stream time may wait for a record from the future.
      - record: job:auc_worker_input_seen:timestamp_seconds
        expr: >
          time() + 0 * sum by (job) (
            changes(auc_worker_stream_time_seconds[200s]) > 0
            or changes(auc_worker_joined_pairs_total[200s]) > 0
          )

      # The latest pause that has ended.
      - record: job:auc_worker_input_pause:seconds
        expr: idelta(job:auc_worker_input_seen:timestamp_seconds[8d])

      # To know the usual pauses it needs 45 minutes of traffic, or else 2 days.
      - alert: AucWorkerInputsStopped
        expr: >
          time() - max_over_time(job:auc_worker_input_seen:timestamp_seconds[8d])
          > clamp_min(3 * max_over_time(job:auc_worker_input_pause:seconds[8d]), 1800)
          and (
            count_over_time(job:auc_worker_input_seen:timestamp_seconds[8d]) >= 45
            or min_over_time(job:auc_worker_input_seen:timestamp_seconds[8d]) < time() - 2 * 86400
          )
          and on (job) max_over_time(auc_worker_partitions[5m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            No usable prediction or label has come for {{ humanizeDuration $value }}, so the AUC
            and its alerts stand still
          description: >-
            {{ range printf "max_over_time(job:auc_worker_input_pause:seconds{job=%q}[8d])"
            $labels.job | query }}The longest pause in the last 8 days was about
            {{ humanizeDuration .Value }}. {{ end -}}
            Check the producers of both topics, and then the workers' lag, filters and dead letters.

  - name: auc-worker-workers
    rules:
      - alert: AucNoWorkers
        expr: absent(auc_worker_partitions > 0)
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: No worker has run a partition for 10 minutes, so no model is being watched
          description: Read the workers' logs. With several groups, copy this rule for each job.

      # Partition 0 holds the pool. A job with no targets has been taken down, and is let be.
      - alert: AucNoPool
        expr: >
          count by (job) (max_over_time(auc_worker_partitions[1d]))
          and on (job) up
          and on () auc_worker_partitions > 0
          unless on (job) auc_worker_joined_pairs_total{partition="0"}
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: >-
            No worker has run partition 0 for 10 minutes, so there is no pooled AUC and no alert
            on any model
          description: Look for a worker that is down, is not scraped, or is still restoring.

      # A restart's short delays never add up to 10 minutes. Once it fires, the range bridges the
      # time for which a new owner of the pool has no delay to report.
      - alert: AucPoolBehind
        expr: >
          max by (job, partition) (auc_worker_pool_delay_seconds) > 60
          or max by (job, partition) (max_over_time(auc_worker_pool_delay_seconds[5m])) > 60
          and on (job, partition) ALERTS{alertname="AucPoolBehind", alertstate="firing"}
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            Partition {{ $labels.partition }} keeps the pooled AUC and its alerts
            {{ humanizeDuration $value }} behind, and the limit is 1m
          description: >-
            Search the workers' logs for "the pool is behind its partitions", which has the cause.

      - alert: AucNoticesUndelivered
        expr: max by (job) (auc_worker_undelivered_notices) > 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value }} messages about incidents have not reached notify.urls in 10 minutes"
          description: Search the workers' logs for "notification failed", which has the cause.

      - alert: AucConfigRefused
        expr: max by (job) (auc_worker_config_refused) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The config file has been refused for 10 minutes, and the old settings apply
          description: Search the workers' logs for "config refused". A restart would fail too.

      - alert: AucWorkerStalled
        expr: auc_worker_loop_age_seconds > 60
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: The main loop of {{ $labels.instance }} has not run for {{ humanizeDuration $value }}
          description: It may be waiting for a broker or a disk. Read its log.

      - alert: AucWorkerOutOfGroup
        expr: auc_worker_in_group == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has been out of its group for 10 minutes"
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
          summary: >-
            A backlog of {{ printf "%.0f" $value }} records is not shrinking, and the limit is
            10000. The AUC is out of date
          description: Add workers, up to one for each partition.

      - alert: AucRestoreStuck
        expr: auc_worker_restore_progress_ratio == auc_worker_restore_progress_ratio offset 5m
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            The restore of partition {{ $labels.partition }} has stood at
            {{ humanizePercentage $value }} for 15 minutes
          description: Read the log of {{ $labels.instance }}, and check its disk.

      # A few aborts around a rebalance are routine.
      - alert: AucTransactionsAborting
        expr: rate(auc_worker_aborts_total[10m]) > 0.1 * rate(auc_worker_commits_total[10m])
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.instance }} aborts {{ printf "%.3g" $value }} transactions a second, against
            {{ range printf "rate(auc_worker_commits_total{job=%q, instance=%q}[10m])"
            $labels.job $labels.instance | query }}{{ printf "%.3g" .Value }}{{ end }} commits, and
            the limit is 1 for each 10
          description: Look for repeated rebalances, or for a slow broker.
