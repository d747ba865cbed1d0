# Four nginx stores (store.nginx.conf), with each object on three of them. See docs/caches.md.
# To resize: edit the list, wait until `ringway status` shows nothing pending, and switch off the stores that left.
listen: 127.0.0.1:8080
# Missed writes and earlier layouts outlast a restart here. Several instances use `redis` instead.
state: { file: ringway-state } # a folder, beside this file
pools:
  objects:
    key: normalPath # as nginx names its files, so that a listing tells each object's key
    replicas: { count: 3, writeQuorum: 2 }
    rebalancer: { list: autoindex, rate: 100MB/s }
    upstreams:
      - { id: store-1, address: 127.0.0.1:9001 }
      - { id: store-2, address: 127.0.0.1:9002 }
      - { id: store-3, address: 127.0.0.1:9003 }
      - { id: store-4, address: 127.0.0.1:9004 }
