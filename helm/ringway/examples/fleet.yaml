# Instances that share pins, drains and health through Redis. The chart installs neither Redis nor these Secrets:
#   kubectl create secret generic ringway --from-literal=token=... --from-literal=redis-password=...
#   kubectl create secret tls app-tls --cert=... --key=...
config:
  workers: 2
  redis:
    url: redis://redis.${POD_NAMESPACE}.svc.cluster.local:6379
    password: ${REDIS_PASSWORD}
  pools:
    app:
      key: [{ cookie: sid }, { header: X-User }]
      discover:
        dns: _http._tcp.app.${POD_NAMESPACE}.svc.cluster.local
        type: SRV
      health: { path: /healthz }
      affinity:
        pin: { ttl: 30m, max: 1000000 }

secretEnv:
  REDIS_PASSWORD: { name: ringway, key: redis-password }
admin:
  tokenSecret: { name: ringway, key: token }
listeners:
  https:
    enabled: true
    secretNames: [app-tls]

resources:
  requests: { cpu: "1", memory: 384Mi }
  limits: { memory: 1Gi }
autoscaling:
  enabled: true
  minReplicas: 3
networkPolicy:
  enabled: true

serviceMonitor:
  enabled: true
prometheusRule:
  enabled: true
dashboard:
  enabled: true
