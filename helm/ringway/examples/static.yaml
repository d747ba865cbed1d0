# A fixed list. Keys are placed by id, so an address can change without moving any.
config:
  pools:
    app:
      key: [{ header: X-User }, ip]
      upstreams:
        - { id: a, address: 10.0.0.11:8080 }
        - { id: b, address: 10.0.0.12:8080 }
        - { id: c, address: 10.0.0.13:8080, weight: 2 }
      health: { path: /healthz }
