# Sets every value of the chart.
image:
  repository: registry.test/ringway
  tag: "1.2"
  digest: sha256:0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef
  pullPolicy: Always
  pullSecrets: [registry]
fullnameOverride: edge
replicaCount: 3
config:
  workers: auto
  trustedProxies: [127.0.0.0/8]
  redis:
    url: rediss://${REDIS_HOST}
    password: ${REDIS_PASSWORD}
    tls: { ca: /etc/ringway-secrets/authority/ca.crt }
  pools:
    app:
      key: { cookie: sid }
      upstreams: [127.0.0.1:9001]
      affinity:
        cookie: { secret: ["${COOKIE_SECRET}"] }
defaultPool: { service: unused, portName: web, clusterDomain: test, key: ip }
listeners:
  http: { enabled: true, port: 8000, servicePort: 8080, proxyProtocol: false }
  https: { enabled: true, port: 8001, servicePort: 8443, proxyProtocol: true, secretNames: [one, two] }
admin:
  port: 9000
  tokenSecret: { name: ringway, key: admin }
  service: { enabled: true }
shutdown: { delaySeconds: 15, graceSeconds: 120, terminationGracePeriodSeconds: 150 }
env: { REDIS_HOST: 127.0.0.1 }
secretEnv:
  REDIS_PASSWORD: { name: ringway, key: redis }
  COOKIE_SECRET: { name: ringway, key: cookie }
secretMounts: [authority, one]
service:
  type: LoadBalancer
  annotations: { example.test/internal: "true" }
  externalTrafficPolicy: Local
  loadBalancerSourceRanges: [192.0.2.0/24]
resources:
  requests: { cpu: 1, memory: 256Mi }
  limits: { cpu: 2, memory: 1Gi }
tmpSizeLimit: 4Gi
probes:
  startup: { initialDelaySeconds: 1 }
  liveness: { periodSeconds: 20 }
  readiness: { failureThreshold: 2 }
podSecurityContext: { fsGroup: 1000 }
securityContext: { privileged: false }
spread: { topologyKeys: [kubernetes.io/hostname], whenUnsatisfiable: DoNotSchedule }
podAnnotations: { example.test/team: edge }
podLabels: { tier: edge }
serviceAccountName: edge
priorityClassName: high
nodeSelector: { kubernetes.io/os: linux }
tolerations: [{ key: edge, operator: Exists }]
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms: [{ matchExpressions: [{ key: edge, operator: Exists }] }]
podDisruptionBudget: { enabled: true, maxUnavailable: 25% }
autoscaling: { enabled: true, minReplicas: 3, maxReplicas: 6, targetCPUUtilizationPercentage: 60 }
ingress:
  enabled: true
  className: public
  annotations: { example.test/timeout: "60" }
  hosts: [app.test, "*.app.test"]
  path: /app
  tls: [{ secretName: one, hosts: [app.test] }]
networkPolicy:
  enabled: true
  from: [{ ipBlock: { cidr: 192.0.2.0/24 } }]
  adminFrom: [{ podSelector: { matchLabels: { app: prometheus } } }]
  egress: [{ to: [{ podSelector: {} }] }]
serviceMonitor: { enabled: true, labels: { release: monitoring }, interval: 30s }
prometheusRule: { enabled: true, labels: { release: monitoring } }
dashboard:
  enabled: true
  namespace: monitoring
  labels: { team: edge }
  annotations: { grafana_folder: Edge }
