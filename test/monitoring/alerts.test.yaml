# promtool test rules test/monitoring/alerts.test.yaml
rule_files: [../../config/prometheus/alerts.yaml]
evaluation_interval: 1m

tests:
  - name: a pool with every upstream down, one with none, and one with a survivor
    interval: 1m
    input_series:
      - { series: 'ringway_ring_info{job="r", instance="1", pool="dead", fingerprint="f"}', values: 1x10 }
      - { series: 'ringway_upstream_up{job="r", instance="1", pool="dead", upstream="a"}', values: 1 1 0x4 1x3 }
      - { series: 'ringway_ring_info{job="r", instance="1", pool="empty", fingerprint="f"}', values: _x7 1x3 }
      - { series: 'ringway_ring_info{job="r", instance="1", pool="hurt", fingerprint="f"}', values: 1x10 }
      - { series: 'ringway_upstream_up{job="r", instance="1", pool="hurt", upstream="a"}', values: 0x10 }
      - { series: 'ringway_upstream_up{job="r", instance="1", pool="hurt", upstream="b"}', values: 1x10 }
    alert_rule_test:
      - { eval_time: 2m, alertname: RingwayNoHealthyUpstream }
      - eval_time: 3m
        alertname: RingwayNoHealthyUpstream
        exp_alerts:
          - exp_labels: { severity: critical, job: r, pool: dead }
            exp_annotations:
              summary: Pool dead has no healthy upstream on 1 instance(s).
              action: &status Run `ringway status` for the cause of each failed check, then fix the upstreams or the check.
      - eval_time: 9m
        alertname: RingwayNoHealthyUpstream
        exp_alerts:
          - exp_labels: { severity: critical, job: r, pool: empty }
            exp_annotations:
              summary: Pool empty has no healthy upstream on 1 instance(s).
              action: *status

  - name: one restart that two instances see is not flapping, but two are
    interval: 1m
    input_series:
      - { series: 'ringway_upstream_up{job="r", instance="1", pool="app", upstream="a"}', values: 1 0 1 1 0 1x20 }
      - { series: 'ringway_upstream_up{job="r", instance="2", pool="app", upstream="a"}', values: 1 0 1 1 0 1x20 }
    alert_rule_test:
      - { eval_time: 3m, alertname: RingwayUpstreamFlapping }
      - eval_time: 5m
        alertname: RingwayUpstreamFlapping
        exp_alerts:
          - exp_labels: { severity: warning, job: r, pool: app, upstream: a }
            exp_annotations:
              summary: Upstream a of pool app changed health 4 times in 15 minutes.
              action: Each change moves its keys. Drain it until it is repaired, or set `flapping` to hold it out.
      - { eval_time: 20m, alertname: RingwayUpstreamFlapping }

  - name: small moves add up neither over instances nor over time, and a restart is no move
    interval: 1m
    input_series:
      - series: ringway_keyspace_moved_total{job="r", instance="1", pool="app", reason="config"}
        values: 0 0.3 0.3 0.6 0.6 0.6 1.35x15
      - series: ringway_keyspace_moved_total{job="r", instance="2", pool="app", reason="config"}
        values: 0 0.3 0.3 0.6 0 0 0.75x15
    alert_rule_test:
      - { eval_time: 5m, alertname: RingwayLargeRemap }
      - eval_time: 12m
        alertname: RingwayLargeRemap
        exp_alerts:
          - exp_labels: { severity: warning, job: r, pool: app, reason: config }
            exp_annotations:
              summary: Pool app moved 75% of its key space in a minute (config).
              action: Expect cache misses. Read the `rebalance` log line, and undo the change if it was not meant.
      - { eval_time: 18m, alertname: RingwayLargeRemap }

  - name: a ConfigMap that takes three minutes to arrive, and separate deployments
    interval: 1m
    input_series:
      - {
          series: 'ringway_ring_info{namespace="x", job="r", instance="1", pool="app", fingerprint="old"}',
          values: 1 stale,
        }
      - {
          series: 'ringway_ring_info{namespace="x", job="r", instance="1", pool="app", fingerprint="new"}',
          values: _ 1x10,
        }
      - {
          series: 'ringway_ring_info{namespace="x", job="r", instance="2", pool="app", fingerprint="old"}',
          values: 1x3 stale,
        }
      - {
          series: 'ringway_ring_info{namespace="x", job="r", instance="2", pool="app", fingerprint="new"}',
          values: _x4 1x7,
        }
      - { series: 'ringway_ring_info{namespace="y", job="r", instance="3", pool="app", fingerprint="y"}', values: 1x10 }
      - { series: 'ringway_ring_info{namespace="x", job="s", instance="4", pool="app", fingerprint="s"}', values: 1x10 }
    alert_rule_test:
      - { eval_time: 3m, alertname: RingwayReplicasDisagree }
      - { eval_time: 6m, alertname: RingwayReplicasDisagree }
      - { eval_time: 10m, alertname: RingwayReplicasDisagree }

  - name: an instance that stays behind
    interval: 1m
    input_series:
      - {
          series: 'ringway_ring_info{namespace="x", job="r", instance="1", pool="app", fingerprint="new"}',
          values: 1x10,
        }
      - {
          series: 'ringway_ring_info{namespace="x", job="r", instance="2", pool="app", fingerprint="new"}',
          values: 1x10,
        }
      - {
          series: 'ringway_ring_info{namespace="x", job="r", instance="3", pool="app", fingerprint="old"}',
          values: 1x10,
        }
    alert_rule_test:
      - eval_time: 5m
        alertname: RingwayReplicasDisagree
        exp_alerts:
          - exp_labels: { severity: warning, namespace: x, job: r, pool: app }
            exp_annotations:
              summary: Instances route pool app by 2 different rings.
              action: Compare `ringway status` on each instance. Look for a failed reload, or an upstream that only some reach.

  - name: a failed reload lasts until a good one or a restart, whether or not a good one came before
    interval: 1m
    input_series:
      - { series: 'ringway_config_reloads_total{job="r", instance="1", result="success"}', values: 0 1x58 2x5 }
      - { series: 'ringway_config_reloads_total{job="r", instance="1", result="failure"}', values: 0 0 1x63 }
      - { series: 'ringway_config_reloads_total{job="r", instance="2", result="success"}', values: 0x65 }
      - { series: 'ringway_config_reloads_total{job="r", instance="2", result="failure"}', values: 0 0 1x57 0x5 }
    alert_rule_test:
      - { eval_time: 3m, alertname: RingwayReloadFailed }
      - eval_time: 59m
        alertname: RingwayReloadFailed
        exp_alerts:
          - exp_labels: { severity: warning, job: r }
            exp_annotations:
              summary: The last reload failed on 2 instance(s), which keep their previous config.
              action: Read the cause in the `reload failed` log line and fix the file, since an instance may not start from it.
      - { eval_time: 60m, alertname: RingwayReloadFailed }

  - name: a state file unwritable for a moment, then for good
    interval: 1m
    input_series:
      - { series: 'ringway_state_file_up{job="r", instance="1"}', values: 1 0 1 0x5 }
    alert_rule_test:
      - { eval_time: 1m, alertname: RingwayStateFileDown }
      - eval_time: 4m
        alertname: RingwayStateFileDown
        exp_alerts:
          - exp_labels: { severity: warning, job: r }
            exp_annotations:
              summary: The state file of 1 instance(s) cannot be written.
              action: Requests are still served, but a restart would lose new pins and drains. Make room on the disk, and read the cause in the log.

  - name: Redis lost for a moment, then for good
    interval: 1m
    input_series:
      - { series: 'ringway_redis_up{job="r", instance="1"}', values: 1 0 1 0x5 }
      - { series: 'ringway_redis_up{job="r", instance="2"}', values: 1 0 1 0x5 }
    alert_rule_test:
      - { eval_time: 1m, alertname: RingwayRedisDown }
      - eval_time: 4m
        alertname: RingwayRedisDown
        exp_alerts:
          - exp_labels: { severity: warning, job: r }
            exp_annotations:
              summary: Redis does not answer 2 instance(s).
              action: Requests are still served, but instances share no state. Check Redis, its credentials and the network.

  - name: one instance short of memory for a moment
    interval: 1m
    input_series:
      - { series: 'ringway_shortages_total{job="r", instance="1", resource="memory"}', values: 0 0 0 7x9 }
      - { series: 'ringway_shortages_total{job="r", instance="2", resource="memory"}', values: 0x12 }
    alert_rule_test:
      - { eval_time: 2m, alertname: RingwayShortage }
      - eval_time: 4m
        alertname: RingwayShortage
        exp_alerts:
          - exp_labels: { severity: warning, job: r, resource: memory }
            exp_annotations:
              summary: 1 instance(s) gave up work for lack of memory.
              action: Raise that limit or add instances. For the log, find out why its reader is behind.
      - { eval_time: 10m, alertname: RingwayShortage }
