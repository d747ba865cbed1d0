# A second Ringway, with the pool as it was before the new cache joined. See docs/varnish.md.
listen: 127.0.0.1:8081
admin: false
pools:
  caches:
    key: uri # the key, the algorithm, the ids and the weights must be those of the old pool
    upstreams:
      - { id: cache-1, address: 127.0.0.1:9001 }
      - { id: cache-2, address: 127.0.0.1:9002 }
