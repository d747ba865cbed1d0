// Sticky routing for /api inside an Express application: node examples/express.js UPSTREAM...
import express from 'express';
import { createMiddleware } from 'ringway';

const sticky = createMiddleware({
  log: { level: 'warn' },
  routes: [{ prefix: '/api/', pool: 'app' }],
  pools: { app: { key: { header: 'X-User' }, upstreams: process.argv.slice(2) } },
});

const app = express();
app.use(sticky);
app.get('/', (_request, response) => response.send('served by Express'));

const server = app.listen(process.env.PORT ?? 8080, '127.0.0.1', () => {
  console.log(`listening on 127.0.0.1:${server.address().port}`);
});
server.on('upgrade', sticky.upgrade);
