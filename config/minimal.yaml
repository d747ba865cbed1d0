# The smallest config for session servers. Caches need only a key, such as "key: uri", and no affinity.
listen: 127.0.0.1:8080
pools:
  app:
    key: { cookie: sid } # the session cookie that the servers set
    affinity: { pin: {} } # each session stays on the server that made it
    upstreams:
      - 127.0.0.1:9001
      - 127.0.0.1:9002
      - 127.0.0.1:9003
