# Ringway in front of three sample caches, with Redis, Prometheus and Grafana. See docs/install.md.
services:
  ringway:
    build: .
    read_only: true
    # A rebalancer keeps long listings there.
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Longer than shutdown.grace.
    stop_grace_period: 35s
    ports:
      - 127.0.0.1:8080:8080
      - 127.0.0.1:9901:9901
    volumes:
      # A folder, because a mounted file goes stale when an editor replaces it.
      - ./config/compose/ringway:/etc/ringway:ro
    depends_on: [cache, redis]

  cache:
    image: docker.io/library/node:24-slim
    command: [node, /sample/cache.mjs]
    user: "1000:1000"
    init: true
    read_only: true
    deploy:
      replicas: 3
    volumes:
      - ./config/compose/cache.mjs:/sample/cache.mjs:ro

  redis:
    image: docker.io/library/redis:7-alpine

  prometheus:
    image: docker.io/prom/prometheus:v3.5.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./config/compose/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./config/prometheus/alerts.yaml:/etc/prometheus/alerts.yaml:ro

  grafana:
    image: docker.io/grafana/grafana:12.1.0
    ports:
      - 127.0.0.1:3000:3000
    environment:
      # Anyone who reaches the port may look, and there is no account to log in to.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/ringway.json
      # No calls home.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
    volumes:
      - ./config/compose/grafana-datasources.yaml:/etc/grafana/provisioning/datasources/ringway.yaml:ro
      - ./config/compose/grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/ringway.yaml:ro
      - ./config/grafana/ringway.json:/etc/grafana/dashboards/ringway.json:ro
    depends_on: [prometheus]
