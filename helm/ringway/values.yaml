image:
  # No image is published. Build the Dockerfile, push it to your registry, and name it here.
  repository: ringway
  # Defaults to the chart's appVersion.
  tag: ""
  # sha256:..., used in place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
  # Names of Secrets with registry credentials.
  pullSecrets: []

# The name of the resources. Defaults to the release's, with "-ringway" added unless it has that word.
# A Service's name is changed further where Kubernetes would refuse it.
fullnameOverride: ""

# Ignored while autoscaling is on.
replicaCount: 2

# Ringway's own config (docs/configuration.md), without listen, admin and shutdown, which are set below.
# A change reloads in the running pods, except that workers and redis roll them.
# ${POD_NAMESPACE} is the release's namespace. Other variables come from env and secretEnv.
config:
  # Processes that relay in each pod. "auto" needs resources.limits.cpu.
  workers: 1
  # Pools by name. While there is none, defaultPool is used.
  pools: {}

# The pool "cache", for as long as config.pools is empty: the pods of a headless Service in this namespace.
defaultPool:
  service: cache
  # The name of the Service's port.
  portName: http
  clusterDomain: cluster.local
  # What is hashed: any key source.
  key: uri

listeners:
  http:
    enabled: true
    # In the pod.
    port: 8080
    servicePort: 80
    # Require a PROXY header. Needs config.trustedProxies.
    proxyProtocol: false
  https:
    enabled: false
    port: 8443
    servicePort: 443
    proxyProtocol: false
    # Secrets of type kubernetes.io/tls. One is chosen by SNI, and a renewal needs no restart.
    secretNames: []

# Metrics, probes, the API and the page. This port is never on the public Service.
admin:
  port: 9901
  # The Secret that holds the API's token. Without one, the API is read-only.
  tokenSecret:
    name: ""
    key: token
  service:
    # A separate headless Service for this port. serviceMonitor.enabled also creates it.
    enabled: false

shutdown:
  # How long a stopping pod keeps accepting, while it is taken out of Services and load balancers.
  delaySeconds: 5
  # How long open exchanges then have to finish.
  graceSeconds: 30
  # Defaults to the sum of the two and 5 more, which is also the least allowed.
  terminationGracePeriodSeconds: null

# Variables for ${NAME} in the config, as NAME: value. A change rolls the pods.
env: {}
# The same from Secrets, as NAME: {name: the-secret, key: its-key}.
secretEnv: {}
# Names of Secrets to mount at /etc/ringway-secrets/NAME/, for the tls settings of pools and Redis.
secretMounts: []

service:
  type: ClusterIP
  annotations: {}
  # With NodePort or LoadBalancer, "Local" keeps the client's address for the ip key.
  externalTrafficPolicy: ""
  # With LoadBalancer, the ranges that may connect.
  loadBalancerSourceRanges: []

resources:
  requests:
    cpu: 250m
    memory: 128Mi
  # The proxy reads this limit, and refuses connections at three quarters of it. Allow 128Mi for each process, and more
  # for TLS and slow clients (docs/kubernetes.md).
  limits:
    memory: 512Mi

# The size of an emptyDir at /tmp, where long listings of stores are kept while they are worked through. With "", there
# is none, and a listing of more than 1 MiB fails.
tmpSizeLimit: 1Gi

# Timings of the probes. Start-up and liveness ask /livez, and readiness /readyz.
probes:
  startup: { periodSeconds: 1, timeoutSeconds: 2, failureThreshold: 60 }
  liveness: { periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 3 }
  readiness: { periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 3 }

# These two meet the "restricted" Pod Security Standard.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

spread:
  # Node labels to spread the pods over.
  topologyKeys: [kubernetes.io/hostname, topology.kubernetes.io/zone]
  # DoNotSchedule makes it a rule, and then every node needs those labels.
  whenUnsatisfiable: ScheduleAnyway

# Passed to the pods as they are. Ringway does not use the Kubernetes API, so no token is mounted.
podAnnotations: {}
podLabels: {}
serviceAccountName: ""
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}

podDisruptionBudget:
  enabled: true
  # A number or a percentage.
  maxUnavailable: 1

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  # Of resources.requests.cpu.
  targetCPUUtilizationPercentage: 70

# Leads to the http listener. Put the controller's pods in config.trustedProxies to key on the client's address.
ingress:
  enabled: false
  className: ""
  annotations: {}
  # Host names. With none, every host matches.
  hosts: []
  path: /
  # As in an Ingress: [{secretName: ..., hosts: [...]}].
  tls: []

networkPolicy:
  enabled: false
  # Peers that may reach the listeners. With none, all may.
  from: []
  # Peers that may reach the admin port. With none, only the kubelet and port-forward do.
  adminFrom:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring
  # Egress rules for upstreams and Redis; one for DNS is added. With none, egress is not limited.
  egress: []

# The next two need the Prometheus Operator. Their labels must match the selectors of your Prometheus.
serviceMonitor:
  enabled: false
  labels: {}
  interval: 15s
prometheusRule:
  enabled: false
  labels: {}

# A ConfigMap with the dashboard, for Grafana's sidecar.
dashboard:
  enabled: false
  # Defaults to the release's.
  namespace: ""
  labels:
    grafana_dashboard: "1"
  annotations: {}
