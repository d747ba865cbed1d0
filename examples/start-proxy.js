// The standalone proxy, started from code: node examples/start-proxy.js UPSTREAM...
import { startProxy } from 'ringway';

const proxy = await startProxy({
  listen: `127.0.0.1:${process.env.PORT ?? 8080}`,
  admin: false,
  log: { level: 'warn' },
  pools: { app: { key: { header: 'X-User' }, upstreams: process.argv.slice(2) } },
});
console.log(`listening on ${proxy.addresses[0]}`);
process.once('SIGTERM', () => proxy.close());
