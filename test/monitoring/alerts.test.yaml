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

  # One case for all, since each simulated minute runs every rule.
  - name: rebalancers that are stuck and that are not, of which instance 2 does the work
    interval: 1m
    input_series:
      # A leaver is dead, until it is given up.
      - { series: 'ringway_rebalancer_pending{job="r", instance="1", pool="idle"}', values: &idle 0 2x40 0x9 }
      - { series: 'ringway_rebalancer_pending{job="r", instance="2", pool="idle"}', values: *idle }
      - { series: 'ringway_rebalancer_owed{job="r", instance="1", pool="idle"}', values: &idle-owed 0x50 }
      - { series: 'ringway_rebalancer_owed{job="r", instance="2", pool="idle"}', values: *idle-owed }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="1", pool="idle", action="copied"}',
          values: 0x50,
        }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="2", pool="idle", action="copied"}',
          values: 0x50,
        }
      # A leaver is dead while writes go on, so that keys are owed and copies are made.
      - { series: 'ringway_rebalancer_pending{job="r", instance="1", pool="written"}', values: &written 0 2+5x19 97x29 }
      - { series: 'ringway_rebalancer_pending{job="r", instance="2", pool="written"}', values: *written }
      - {
          series: 'ringway_rebalancer_owed{job="r", instance="1", pool="written"}',
          values: &written-owed 0 0+5x19 95x29,
        }
      - { series: 'ringway_rebalancer_owed{job="r", instance="2", pool="written"}', values: *written-owed }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="1", pool="written", action="copied"}',
          values: 0x50,
        }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="2", pool="written", action="copied"}',
          values: 0+3x50,
        }
      # A leaver is dead while writes come and go, and sweeps are repeated.
      - {
          series: 'ringway_rebalancer_pending{job="r", instance="1", pool="swept"}',
          values: &swept 0 2 5 2 90 40 3 2 5 2 90 40 3 2 5 2 90 40 3 2 5 2 90 40 3 2 5 2 90 40 3 2 5 2 90 40 3 2 5 2 90 40 3 2 5 2 90 40 3 2 5 2 90 40 3,
        }
      - { series: 'ringway_rebalancer_pending{job="r", instance="2", pool="swept"}', values: *swept }
      - {
          series: 'ringway_rebalancer_owed{job="r", instance="1", pool="swept"}',
          values: &swept-owed 0 0 3 0 0 1 1 0 3 0 0 1 1 0 3 0 0 1 1 0 3 0 0 1 1 0 3 0 0 1 1 0 3 0 0 1 1 0 3 0 0 1 1 0 3 0 0 1 1 0 3 0 0 1 1,
        }
      - { series: 'ringway_rebalancer_owed{job="r", instance="2", pool="swept"}', values: *swept-owed }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="1", pool="swept", action="copied"}',
          values: 0x50,
        }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="2", pool="swept", action="copied"}',
          values: 0+50x50,
        }
      # Pending sinks, and no instance does any work.
      - {
          series: 'ringway_rebalancer_pending{job="r", instance="1", pool="sinking"}',
          values: &sinking 0 50x20 49x9 48x9 47x9,
        }
      - { series: 'ringway_rebalancer_pending{job="r", instance="2", pool="sinking"}', values: *sinking }
      - {
          series: 'ringway_rebalancer_owed{job="r", instance="1", pool="sinking"}',
          values: &sinking-owed 0 50x20 49x9 48x9 47x9,
        }
      - { series: 'ringway_rebalancer_owed{job="r", instance="2", pool="sinking"}', values: *sinking-owed }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="1", pool="sinking", action="copied"}',
          values: 0x50,
        }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="2", pool="sinking", action="copied"}',
          values: 0x50,
        }
      # Steady writes, with nothing pending in one scrape of eight.
      - {
          series: 'ringway_rebalancer_pending{job="r", instance="1", pool="healthy"}',
          values: &healthy 3 1x5 0 3 1x5 0 3 1x5 0 3 1x5 0 3 1x5 0 3 1x5 0 3 1x5 0,
        }
      - { series: 'ringway_rebalancer_pending{job="r", instance="2", pool="healthy"}', values: *healthy }
      - {
          series: 'ringway_rebalancer_owed{job="r", instance="1", pool="healthy"}',
          values: &healthy-owed 3 1x5 0 3 1x5 0 3 1x5 0 3 1x5 0 3 1x5 0 3 1x5 0 3 1x5 0,
        }
      - { series: 'ringway_rebalancer_owed{job="r", instance="2", pool="healthy"}', values: *healthy-owed }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="1", pool="healthy", action="copied"}',
          values: 0x50,
        }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="2", pool="healthy", action="copied"}',
          values: 0x50,
        }
      # A slow listing, and then large objects.
      - {
          series: 'ringway_rebalancer_pending{job="r", instance="1", pool="moving"}',
          values: &moving 0 2x4 90x3 89x3 88x3 87x3 86x3 85x3 84x3 83x3 82x3 81x3 80x3 79x3,
        }
      - { series: 'ringway_rebalancer_pending{job="r", instance="2", pool="moving"}', values: *moving }
      - { series: 'ringway_rebalancer_owed{job="r", instance="1", pool="moving"}', values: &moving-owed 0x50 }
      - { series: 'ringway_rebalancer_owed{job="r", instance="2", pool="moving"}', values: *moving-owed }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="1", pool="moving", action="copied"}',
          values: 0x50,
        }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="2", pool="moving", action="copied"}',
          values: 0x5 0x3 1x3 2x3 3x3 4x3 5x3 6x3 7x3 8x3 9x3 10x3 11x3,
        }
      # One listing after another is worked through.
      - {
          series: 'ringway_rebalancer_pending{job="r", instance="1", pool="checking"}',
          values: &checking 0 900-200x4 900-200x4 900-200x4 900-200x4 900-200x4 900-200x4 900-200x4 900-200x4 900-200x4 900-200x4,
        }
      - { series: 'ringway_rebalancer_pending{job="r", instance="2", pool="checking"}', values: *checking }
      - { series: 'ringway_rebalancer_owed{job="r", instance="1", pool="checking"}', values: &checking-owed 0x50 }
      - { series: 'ringway_rebalancer_owed{job="r", instance="2", pool="checking"}', values: *checking-owed }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="1", pool="checking", action="copied"}',
          values: 0x50,
        }
      - {
          series: 'ringway_rebalancer_objects_total{job="r", instance="2", pool="checking", action="copied"}',
          values: 0+200x50,
        }
    alert_rule_test:
      - { eval_time: 29m, alertname: RingwayRebalancerStuck }
      - eval_time: 38m
        alertname: RingwayRebalancerStuck
        exp_alerts:
          - exp_labels: { severity: warning, job: r, pool: idle }
            exp_annotations:
              summary: The rebalancer of pool idle is making no progress, with at least 2 pending.
              action: &stuck Run `ringway status` for the reason. Bring back the store that it waits for or give it up, and write or delete objects in conflict.
          - exp_labels: { severity: warning, job: r, pool: written }
            exp_annotations:
              summary: The rebalancer of pool written is making no progress, with at least 97 pending.
              action: *stuck
          - exp_labels: { severity: warning, job: r, pool: swept }
            exp_annotations:
              summary: The rebalancer of pool swept is making no progress, with at least 2 pending.
              action: *stuck
          - exp_labels: { severity: warning, job: r, pool: sinking }
            exp_annotations:
              summary: The rebalancer of pool sinking is making no progress, with at least 48 pending.
              action: *stuck
      - eval_time: 50m
        alertname: RingwayRebalancerStuck
        exp_alerts:
          - exp_labels: { severity: warning, job: r, pool: written }
            exp_annotations:
              summary: The rebalancer of pool written is making no progress, with at least 97 pending.
              action: *stuck
          - exp_labels: { severity: warning, job: r, pool: swept }
            exp_annotations:
              summary: The rebalancer of pool swept is making no progress, with at least 2 pending.
              action: *stuck
          - exp_labels: { severity: warning, job: r, pool: sinking }
            exp_annotations:
              summary: The rebalancer of pool sinking is making no progress, with at least 47 pending.
              action: *stuck
