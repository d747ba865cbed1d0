import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createPlainServer } from 'node:http';
import { createServer } from 'node:https';
import { pino } from 'pino';
import { expect, it, onTestFinished } from 'vitest';
import { createMiddleware } from '../../dist/index.js';
import { createAuthority, filesOf } from '../support/certificates.js';
import { each, keys, request } from '../support/client.js';
import { configFor, FAST_CHECKS, ringway, serve, writeConfig } from '../support/ringway.js';
import { describeWith } from '../support/tools.js';

const large = randomBytes(3e6);

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return server.address().port;
}

/** Answers with the name that was asked for. With `ca`, it wants a client certificate. */
async function secureUpstream({ cert, key }, ca, host = '127.0.0.1') {
  const options = {
    cert: readFileSync(cert),
    key: readFileSync(key),
    ca: ca && readFileSync(ca),
    requestCert: Boolean(ca),
  };
  const server = createServer(options, ({ url, socket }, response) =>
    response.end(url === '/large' ? large : String(socket.servername)),
  );
  return `https://${host}:${await listening(server)}`;
}

describeWith(['openssl'], 'https upstreams', () => {
  it('are verified by default, against the CA and name given, by requests and checks alike', async () => {
    const authority = createAuthority();
    const upstream = await secureUpstream(filesOf(authority.issue('app.test')));
    const health = { ...FAST_CHECKS, path: '/' };
    const proxy = await serve(configFor([upstream], { health }));
    expect((await request(proxy.port)).status).toBe(502);
    expect(proxy.logs('upstream is down')[0].cause).toMatch(/certificate/);

    await proxy.reload(configFor([upstream], { health, tls: { ca: authority.certFile } }));
    expect((await request(proxy.port, { headers: { Host: 'app.test' } })).status).toBe(502);
    await proxy.reload(configFor([upstream], { health, tls: { ca: authority.certFile, serverName: 'app.test' } }));
    await expect.poll(() => proxy.metric('upstream_up')).toBe(1);
    expect((await request(proxy.port)).body).toBe('app.test');
    const whole = await each(
      keys(12),
      async (_, agent) => (await request(proxy.port, { path: '/large', agent })).bytes.equals(large),
      4,
    );
    expect(new Set(whole)).toEqual(new Set([true]));

    await proxy.reload(configFor([upstream], { tls: { ca: createAuthority().certFile, serverName: 'app.test' } }));
    expect((await request(proxy.port)).status).toBe(502);
    await proxy.reload(configFor([upstream], { tls: { verify: false } }));
    expect((await request(proxy.port)).status).toBe(200);
  });

  it('get a client certificate and the name in their address, from the proxy, the middleware and migrate', async () => {
    const authority = createAuthority();
    const [upstream, other] = await Promise.all(
      [1, 2].map(() => secureUpstream(filesOf(authority.issue('localhost')), authority.certFile, 'localhost')),
    );
    const tls = { ca: authority.certFile, ...filesOf(authority.issue('proxy.test')) };
    const proxy = await serve(configFor([upstream], { tls: { ca: authority.certFile } }));
    expect((await request(proxy.port)).status).toBe(502);
    await proxy.reload(configFor([upstream], { tls }));
    expect((await request(proxy.port)).body).toBe('localhost');

    const middleware = createMiddleware(
      { pools: configFor([upstream], { tls }).pools },
      { log: pino({ level: 'silent' }) },
    );
    onTestFinished(middleware.close);
    expect((await request(await listening(createPlainServer(middleware)))).body).toBe('localhost');

    const files = [upstream, other].map((one) => writeConfig(configFor([one], { key: 'path', tls })));
    expect(await ringway(['migrate', ...files, '--keys', '-'], { input: '/x' })).toMatchObject({ code: 0 });
  });
});
