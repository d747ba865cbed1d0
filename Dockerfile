# Any image with Node 20.20 or later, npm and a shell.
ARG BASE=docker.io/library/node:24-slim

FROM ${BASE} AS build
WORKDIR /build
COPY package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts/build.js scripts/
COPY src src
# The second install replaces the first, and leaves what the proxy needs to run.
RUN node scripts/build.js \
 && npm ci --omit=dev --ignore-scripts --prefer-offline --no-audit --no-fund \
 && mkdir /out \
 && mv package.json dist node_modules /out \
 && chmod -R a+rX,go-w /out

FROM ${BASE}
LABEL org.opencontainers.image.title="Ringway" \
      org.opencontainers.image.description="A sticky-routing reverse proxy"
ENV NODE_ENV=production
COPY --from=build /out /opt/ringway
RUN ln -s /opt/ringway/dist/cli.js /usr/local/bin/ringway
# A number, so that Kubernetes can verify runAsNonRoot.
USER 1000:1000
EXPOSE 8080 9901
# RINGWAY_ADMIN says where the admin listener is, as it does for `ringway status`.
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["node", "-e", "\
const admin = (process.env.RINGWAY_ADMIN || '9901').replace(/^http:..|[/]$/g, '').replace(/^:?(?=[0-9]+$)/, '127.0.0.1:'); \
http.get(`http://${admin}/readyz`, (response) => process.exit(response.statusCode === 200 ? 0 : 1)) \
  .on('error', (error) => { console.error(error.message); process.exit(1); });"]
# No shell stands in between, so SIGTERM and SIGHUP reach the proxy.
ENTRYPOINT ["ringway"]
CMD ["serve", "-c", "/etc/ringway/ringway.yaml"]
