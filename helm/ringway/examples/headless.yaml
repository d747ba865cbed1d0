# A StatefulSet of caches behind the headless Service "cache", whose port is named "http".
# SRV records name the pods, so a pod that comes back with another IP address has the same keys.
config:
  pools:
    cache:
      key: uri
      discover:
        dns: _http._tcp.cache.${POD_NAMESPACE}.svc.cluster.local
        type: SRV
