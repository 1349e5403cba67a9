# Prometheus alert rules for a server and a witness. runbooks.md says what to do.
groups:
  - name: tallystick
    rules:
      - alert: TallyDown
        # A target whose job is named like ours, or which had our metrics within the last day.
        expr: >-
          up{job=~"tally.*"} == 0 or up == 0 and on (job, instance) (
          last_over_time(tally_store_up[1d]) or last_over_time(tally_witness_evidence[1d]) or last_over_time(tally_ingest_redis_up[1d]))
        for: 2m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} does not answer"}
      - alert: TallyStoreDown
        expr: tally_store_up == 0
        for: 2m
        labels: {severity: page}
        annotations: {summary: "The server cannot reach its database, or its synchronous replica"}
      - alert: TallyReplicaBehind
        expr: tally_replica_lag_seconds > 60 or tally_replica_failing == 1
        for: 5m
        labels: {severity: page}
        annotations: {summary: "The replica is behind or cannot be written; the server's log has the cause"}
      - alert: TallyStoreDamaged
        expr: increase(tally_refused_requests_total{code="store_damaged"}[1h]) > 0
        labels: {severity: page}
        annotations: {summary: "A request met damage in the store; stop the server and run tally check"}
      - alert: TallyTokensRefused
        expr: rate(tally_failed_writes_total{code=~"invalid_token|token_required|forbidden"}[5m]) > 0
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "Appends keep failing with {{ $labels.code }}, so some service's events are not recorded"}
      - alert: TallyLogHalted
        expr: tally_log_halted == 1
        labels: {severity: page}
        annotations: {summary: "Log {{ $labels.log }} has stopped signing; run tally status"}
      - alert: TallySealMissed
        expr: tally_key_age_seconds > 25 * 3600
        labels: {severity: page}
        annotations: {summary: "Log {{ $labels.log }} was not sealed at midnight"}
      - alert: TallyClockJump
        expr: tally_clock_jump == 1
        labels: {severity: page}
        annotations: {summary: "The clock leapt ahead, and appends have stopped"}
      - alert: TallyDiskFull
        expr: tally_disk_full == 1
        labels: {severity: page}
        annotations: {summary: "The server is read-only for lack of room"}
      - alert: TallyWritesFailing
        expr: sum by (instance, code) (rate(tally_failed_writes_total{code=~"commit_failed|store_unavailable|internal_error|overloaded|queue_full"}[5m])) > 0
        for: 5m
        labels: {severity: page}
        annotations: {summary: "Appends fail with {{ $labels.code }}"}
      - alert: TallyAppendsWaiting
        expr: tally_queue_age_seconds > 2
        for: 2m
        labels: {severity: ticket}
        annotations: {summary: "Appends to {{ $labels.log }} wait for the store"}
      - alert: TallyScrubStalled
        expr: increase(tally_scrubbed_entries_total[3d]) == 0 and tally_logs > 0
        for: 2d
        labels: {severity: ticket}
        annotations: {summary: "The scrub has checked nothing for days"}
      - alert: TallyWitnessAlarm
        expr: tally_witness_alarm == 1
        labels: {severity: page}
        annotations: {summary: "A witness disputes the history of log {{ $labels.log }}, which may still be signing"}
      - alert: TallyWitnessBehind
        expr: tally_witness_lag_seconds > 900
        labels: {severity: ticket}
        annotations: {summary: "A witness has stopped cosigning log {{ $labels.log }}"}
      - alert: TallyWitnessHasEvidence
        expr: tally_witness_evidence > 0
        labels: {severity: page}
        annotations: {summary: "The witness has kept evidence of a {{ $labels.kind }}"}
      - alert: TallyBackgroundWorkFailing
        expr: tally_archive_failing == 1 or tally_publish_failing == 1 or tally_retention_failing == 1
        for: 30m
        labels: {severity: ticket}
        annotations: {summary: "Archiving, publishing or a removal keeps failing for log {{ $labels.log }}"}
      - alert: TallySinkBehind
        expr: tally_sink_oldest_age_seconds > 900 or tally_sink_failing == 1
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "A sink of log {{ $labels.log }} is down or behind; run tally sinks"}
      - alert: TallySinkRefused
        expr: delta(tally_sink_refused[1h]) > 0
        labels: {severity: ticket}
        annotations: {summary: "A sink of log {{ $labels.log }} has refused entries"}
      - alert: TallyTimestampsBehind
        expr: tally_timestamp_lag_seconds > 3600
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "A seal of log {{ $labels.log }} has no timestamp; check the authority"}
      - alert: TallyBillingGap
        expr: tally_reconcile_audit_without_usage + tally_reconcile_usage_without_audit + tally_reconcile_amount_differs > 0
        labels: {severity: ticket}
        annotations: {summary: "The usage table disagrees with log {{ $labels.log }}; run tally reconcile"}
      - alert: TallyReconcileStalled
        expr: tally_reconcile_age_seconds > 26 * 3600
        labels: {severity: ticket}
        annotations: {summary: "Log {{ $labels.log }} was not reconciled last night"}
      - alert: TallyMonthlyCap
        expr: tally_billing_cap_used_ratio >= 0.8
        labels: {severity: ticket}
        annotations: {summary: "Log {{ $labels.log }} has used 80% of its monthly cap"}
      - alert: TallyIntakeRedisDown
        expr: tally_ingest_redis_up == 0
        for: 5m
        labels: {severity: page}
        annotations: {summary: "The intake cannot reach Redis"}
      - alert: TallyIntakeBehind
        expr: tally_ingest_backlog_age_seconds > 300
        labels: {severity: ticket}
        annotations: {summary: "Events wait in the Redis stream"}
      - alert: TallyIntakeDeadLetters
        expr: tally_ingest_dead_letters > 0
        labels: {severity: ticket}
        annotations: {summary: "Events from Redis were refused; mend and requeue them"}
