import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { createAuthority, filesOf } from '../support/certificates.js';
import { head, open, withBody } from '../support/raw.js';
import { ringway, serve, writeConfig } from '../support/ringway.js';
import { describeWith } from '../support/tools.js';
import { startUpstream } from '../support/upstreams.js';
import { listening, secure } from './client.js';

const echo = () =>
  startUpstream('a', (request, response) =>
    request.pipe(response.setHeader('X-Proto', request.headers['x-forwarded-proto'])),
  );

describeWith(['openssl'], 'TLS listeners', () => {
  it('carries kept connections, large bodies and WebSockets, and says that they were HTTPS', async () => {
    const [authority, upstream] = [createAuthority(), await echo()];
    new WebSocketServer({ server: upstream.server }).on('connection', (ws) =>
      ws.on('message', (data) => ws.send(data)),
    );
    const proxy = await serve(listening(upstream, filesOf(authority.issue('a.test'))));
    const verified = { ca: readFileSync(authority.certFile), servername: 'a.test', rejectUnauthorized: true };
    const wire = await secure(proxy.port, { ...verified, ALPNProtocols: ['h2', 'http/1.1'] });
    expect(wire.socket.alpnProtocol).toBe('http/1.1');
    wire.send(withBody('PUT /', 'one') + withBody('PUT /', 'two'));
    expect([await wire.message(), await wire.message()]).toMatchObject([
      { body: 'one', fields: { 'x-proto': 'https' } },
      { body: 'two' },
    ]);
    const large = randomBytes(2e6).toString('latin1');
    expect((await wire.send(withBody('PUT /', large)).message()).body === large).toBe(true);

    const ws = new WebSocket(`wss://127.0.0.1:${proxy.port}/`, verified);
    await once(ws, 'open');
    ws.send('hello');
    expect(String((await once(ws, 'message'))[0])).toBe('hello');
    ws.terminate();
  });

  it('chooses by SNI: an exact name, then a wildcard, then the first', async () => {
    const authority = createAuthority();
    const proxy = await serve(
      listening(
        await echo(),
        ['first.test', '*.b.test', 'www.b.test'].map((name) => filesOf(authority.issue(name))),
      ),
    );
    const served = async (servername) => (await secure(proxy.port, { servername })).certificate.subjectaltname;
    const names = await Promise.all(['WWW.b.test', 'img.b.test', 'other.test', undefined].map(served));
    expect(names).toEqual(['DNS:www.b.test', 'DNS:*.b.test', 'DNS:first.test', 'DNS:first.test']);
  });

  it.each([1, 2])(
    'with %i workers, takes up renewed files once they match, and drops no connection',
    async (workers) => {
      const authority = createAuthority();
      const [current, renewed] = [filesOf(authority.issue('old.test')), filesOf(authority.issue('new.test'))];
      const relative = { cert: basename(current.cert), key: basename(current.key) };
      const file = writeConfig(
        listening(await echo(), relative, { workers }),
        join(dirname(current.cert), 'ringway.yaml'),
      );
      const proxy = await serve(undefined, { file });
      const kept = await secure(proxy.port);
      await kept.send(head('GET /')).message();
      const served = async () => (await secure(proxy.port)).certificate.subjectaltname;

      copyFileSync(renewed.cert, current.cert);
      await expect
        .poll(() => proxy.logs('reload failed')[0]?.cause)
        .toContain('listen.tls.key: does not belong to the certificate');
      expect(await served()).toBe('DNS:old.test');
      copyFileSync(renewed.key, current.key);
      await expect.poll(() => proxy.logs('reloaded').length).toBe(1);
      expect([await served(), await served()]).toEqual(['DNS:new.test', 'DNS:new.test']);
      expect((await kept.send(head('GET /')).message()).status).toBe(200);
      expect(proxy.stdout).not.toContain('BEGIN');
    },
  );

  it('closes on plain HTTP, garbage and a handshake that stalls, and goes on', async () => {
    const proxy = await serve(
      listening(await echo(), filesOf(createAuthority().issue('a.test')), { limits: { headTimeout: '1s' } }),
    );
    await Promise.all(
      [head('GET /'), randomBytes(500).toString('latin1'), '\x16\x03\x01\x02', ''].map((text) =>
        open(proxy.port).send(text).rest(),
      ),
    );
    await expect.poll(() => proxy.metric('client_connections')).toBe(0);
    await proxy.reload(readFileSync(proxy.file, 'utf8').replace('1s', '1m'));
    expect((await (await secure(proxy.port)).send(head('GET /')).message()).status).toBe(200);
  });

  it('check names a file that is missing or is the wrong kind, and reads one saved on Windows', async () => {
    const { cert, key } = filesOf(createAuthority().issue('a.test'));
    const check = async (tls) => (await ringway(['check', '-c', writeConfig(listening('127.0.0.1:9', tls))])).stderr;
    expect(await check({ cert: `${cert}.gone`, key })).toMatch(/:4: listen.tls.cert: .*gone: no such file/);
    expect(await check({ cert: key, key: cert })).toContain('listen.tls.cert: holds no PEM certificate');
    writeFileSync(cert, `\ufeff${readFileSync(cert, 'utf8').replaceAll('\n', '\r\n')}`);
    expect(await check({ cert, key })).toBe('');
  });
});
