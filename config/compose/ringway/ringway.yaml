# yaml-language-server: $schema=../../ringway.schema.json
listen: 8080
admin:
  listen: 9901 # every interface of the container, so that Prometheus reaches it
redis:
  url: redis://redis:6379
pools:
  cache:
    key: [{ header: X-User }, path]
    # Compose's DNS lists every container of a service, so scaling it rebalances.
    discover: { dns: cache, port: 9000, interval: 2s }
    health: { path: /healthz }
