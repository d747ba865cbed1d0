# Instances are the targets that have `namespace` and `job` in common.
groups:
  - name: ringway
    rules:
      # Starting from ring_info also catches a pool that has no upstream at all.
      - alert: RingwayNoHealthyUpstream
        expr: |
          count by (namespace, job, pool) (
            ringway_ring_info unless ignoring (fingerprint, upstream) (ringway_upstream_up == 1)
          )
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Pool {{ $labels.pool }} has no healthy upstream on {{ $value }} instance(s).
          action: Run `ringway status` for the cause of each failed check, then fix the upstreams or the check.

      - alert: RingwayUpstreamFlapping
        expr: max by (namespace, job, pool, upstream) (changes(ringway_upstream_up[15m])) >= 4
        labels:
          severity: warning
        annotations:
          summary: Upstream {{ $labels.upstream }} of pool {{ $labels.pool }} changed health {{ $value }} times in 15 minutes.
          action: Each change moves its keys. Drain it until it is repaired, or set `flapping` to hold it out.

      # A minute's growth, held for ten. Small moves, as in a slow rolling restart of the upstreams, do not add up.
      - alert: RingwayLargeRemap
        expr: |
          max by (namespace, job, pool, reason) (
            max_over_time((ringway_keyspace_moved_total - ringway_keyspace_moved_total offset 1m)[10m:15s])
          ) > 0.5
        labels:
          severity: warning
        annotations:
          summary: Pool {{ $labels.pool }} moved {{ $value | humanizePercentage }} of its key space in a minute ({{ $labels.reason }}).
          action: Expect cache misses. Read the `rebalance` log line, and undo the change if it was not meant.

      # Kubelets deliver a changed ConfigMap a minute or two apart, which `for` outlasts.
      - alert: RingwayReplicasDisagree
        expr: count by (namespace, job, pool) (group by (namespace, job, pool, fingerprint) (ringway_ring_info)) > 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Instances route pool {{ $labels.pool }} by {{ $value }} different rings.
          action: Compare `ringway status` on each instance. Look for a failed reload, or an upstream that only some reach.

      # Compares the times of the last failure and the last success, so a good reload ends it. So does a restart.
      - alert: RingwayReloadFailed
        expr: |
          count by (namespace, job) (
            max_over_time(timestamp(
              ringway_config_reloads_total{result="failure"}
                > last_over_time(ringway_config_reloads_total{result="failure"}[5m] offset 15s)
            )[1d:15s])
            >= ignoring (result) (
              max_over_time(timestamp(
                ringway_config_reloads_total{result="success"}
                  > last_over_time(ringway_config_reloads_total{result="success"}[5m] offset 15s)
              )[1d:15s])
              or 0 * ringway_config_reloads_total{result="success"}
            )
            and ignoring (result) (ringway_config_reloads_total{result="failure"} > 0)
          )
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: The last reload failed on {{ $value }} instance(s), which keep their previous config.
          action: Read the cause in the `reload failed` log line and fix the file, since an instance may not start from it.

      - alert: RingwayRedisDown
        expr: count by (namespace, job) (ringway_redis_up == 0)
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Redis does not answer {{ $value }} instance(s).
          action: Requests are still served, but instances share no state. Check Redis, its credentials and the network.

      - alert: RingwayStateFileDown
        expr: count by (namespace, job) (ringway_state_file_up == 0)
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: The state file of {{ $value }} instance(s) cannot be written.
          action: Requests are still served, but a restart would lose new pins and drains. Make room on the disk, and read the cause in the log.

      # Rising counters alone are no progress: clients' writes and repeated sweeps raise them while a dead store is waited
      # for. Pending must also fall, either to a new low, or in most minutes, as it does while one listing after another
      # is worked through. `for` outlasts the ten minutes after a rise, in which there can be no new low.
      - alert: RingwayRebalancerStuck
        expr: |
          min by (namespace, job, pool) (min_over_time(ringway_rebalancer_pending[10m])) > 0
          unless (
            sum by (namespace, job, pool) (increase(ringway_rebalancer_objects_total[10m])) > 0
            and (
              min by (namespace, job, pool) (min_over_time(ringway_rebalancer_pending[10m]))
                < min by (namespace, job, pool) (min_over_time(ringway_rebalancer_pending[10m] offset 10m))
              or sum_over_time((
                max by (namespace, job, pool) (ringway_rebalancer_pending - ringway_rebalancer_owed)
                  < bool max by (namespace, job, pool) (ringway_rebalancer_pending offset 1m - ringway_rebalancer_owed offset 1m)
              )[10m:1m]) > 5
            )
          )
        for: 20m
        labels:
          severity: warning
        annotations:
          summary: The rebalancer of pool {{ $labels.pool }} is making no progress, with at least {{ $value }} pending.
          action: Run `ringway status` for the reason. Bring back the store that it waits for or give it up, and write or delete objects in conflict.

      - alert: RingwayShortage
        expr: count by (namespace, job, resource) (increase(ringway_shortages_total[5m]) > 0)
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} instance(s) gave up work for lack of {{ $labels.resource }}."
          action: Raise that limit or add instances. For the log, find out why its reader is behind.
