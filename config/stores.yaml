# Four HTTP key-value stores, with each object on three of them. See docs/caches.md.
listen: 127.0.0.1:8080
pools:
  objects:
    key: path
    replicas: { count: 3, writeQuorum: 2 }
    # After a store joins or leaves, run `ringway migrate` within this time.
    handoff: { window: 1h }
    upstreams:
      - { id: store-1, address: 127.0.0.1:9001 }
      - { id: store-2, address: 127.0.0.1:9002 }
      - { id: store-3, address: 127.0.0.1:9003 }
      - { id: store-4, address: 127.0.0.1:9004 }
