# Two pools behind one listener. docs/configuration.md lists every key.
# Validate with: ringway check -c config/ringway.yaml

listen: "127.0.0.1:${RINGWAY_PORT:-8080}"

# Metrics and probes.
admin:
  listen: 127.0.0.1:9901

log:
  level: info
  access: false

# Balancers in front of Ringway, whose X-Forwarded-* fields are believed.
trustedProxies: []

shutdown:
  delay: 0s # behind a balancer, give it time to see /readyz fail
  grace: 30s

# The first match wins.
routes:
  - { prefix: /images/, pool: cache }
  - { pool: app }

pools:
  # Sessions: each user stays on one server.
  app:
    key: # the first source that is present
      - cookie: sid
      - header: X-User
    affinity:
      pin: { ttl: 30m } # at least the servers' session timeout
    upstreams:
      # Keys are placed by id, so an address can change without moving any.
      - { id: app-1, address: 127.0.0.1:9001 }
      - { id: app-2, address: 127.0.0.1:9002 }
      - { id: app-3, address: 127.0.0.1:9003, weight: 2 } # twice the keys
    health:
      path: /healthz
      interval: 2s
      rise: 2
      fall: 3
    timeouts:
      connect: 2s
      response: 60s

  # Caches: each URL is stored on one server. With no "health", a check only connects.
  cache:
    key: uri
    upstreams:
      - { id: cache-1, address: 127.0.0.1:9011 }
      - { id: cache-2, address: 127.0.0.1:9012 }
    allDown: reject # answer 503 at once when every cache is down
