# The smallest useful config: requests with the same "sid" cookie go to the same upstream.
listen: 127.0.0.1:8080
pools:
  app:
    key: { cookie: sid }
    upstreams:
      - 127.0.0.1:9001
      - 127.0.0.1:9002
      - 127.0.0.1:9003
