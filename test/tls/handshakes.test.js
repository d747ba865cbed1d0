import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect as connectPlain } from 'node:net';
import { Duplex } from 'node:stream';
import { connect } from 'node:tls';
import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { createAuthority, filesOf } from '../support/certificates.js';
import { each, keys } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { CHUNKED, chunk, head, lines, open, rawUpstream } from '../support/raw.js';
import { serve as serveCommand } from '../support/ringway.js';
import { accepts, startProcess, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { startUpstream } from '../support/upstreams.js';
import { listening, secure } from './client.js';

const RSA = 'rsa:2048';
const CLIENTS = {
  any: {},
  old: { maxVersion: 'TLSv1.2' },
  rsa: { sigalgs: 'rsa_pss_rsae_sha256' },
  oldRsa: { maxVersion: 'TLSv1.2', ciphers: 'ECDHE-RSA-AES128-GCM-SHA256' },
  p256: { sigalgs: 'ecdsa_secp256r1_sha256' },
  oldP256: { maxVersion: 'TLSv1.2', ecdhCurve: 'P-256' },
  oldSha256: { maxVersion: 'TLSv1.2', sigalgs: 'ecdsa_secp256r1_sha256', ecdhCurve: 'P-384' },
  p256Group: { ecdhCurve: 'P-256' },
  oldEcdsa: { maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-AES128-GCM-SHA256' },
};

async function start(certificates, top, launch = serve) {
  const authority = createAuthority();
  const upstream = await startUpstream('a');
  const issue = () => certificates.map(([kind, name]) => filesOf(authority.issueOf(kind, name)));
  const proxy = await launch(listening(upstream, issue(), top));
  return Object.assign(proxy, { renew: () => proxy.reload(listening(upstream, issue(), top)) });
}

async function served(port, servername, client) {
  const wire = await secure(port, { servername, ...CLIENTS[client] });
  expect((await wire.send(head('GET /')).message()).status).toBe(200);
  const { subjectaltname, nistCurve, modulus } = wire.certificate;
  return `${subjectaltname.slice(4)} ${nistCurve ?? (modulus ? 'RSA' : 'Ed25519')}`;
}

/** Makes a request, so that a ticket has time to come. */
async function visit(port, options) {
  const wire = await secure(port, options);
  await wire.send(head('GET /')).message();
  return { resumed: wire.socket.isSessionReused(), session: wire.session() };
}

async function helloOf(options) {
  const socket = new Duplex({ read() {}, write: (bytes) => setImmediate(() => socket.emit('hello', bytes)) });
  const client = connect({ socket, ...options }).on('error', () => {});
  const [hello] = await once(socket, 'hello');
  client.destroy();
  return hello;
}

function inRecords(hello, size) {
  const records = [];
  for (let at = 5; at < hello.length; at += size) {
    const part = hello.subarray(at, at + size);
    records.push(Buffer.from([22, 3, 1, part.length >> 8, part.length & 255]), part);
  }
  return Buffer.concat(records);
}

describeWith(['openssl'], 'the choice of a certificate', () => {
  it('is by name, then by what the client can use, then by the order of the list', async () => {
    const { port } = await start([
      ['P-256', 'a.test'],
      [RSA, 'b.test'],
      [RSA, 'both.test'],
      ['P-256', 'both.test'],
      ['P-384', 'curves.test'],
      ['P-256', 'curves.test'],
      ['ed25519', 'edwards.test'],
      ['P-256', '*.wild.test'],
      [RSA, 'www.wild.test'],
    ]);
    const cases = [
      ['a.test', ['any', 'old'], 'a.test P-256'],
      ['b.test', ['any', 'old', 'rsa', 'oldRsa'], 'b.test RSA'],
      ['both.test', ['any', 'old', 'rsa', 'oldRsa'], 'both.test RSA'],
      ['both.test', ['p256', 'oldEcdsa'], 'both.test P-256'],
      ['curves.test', ['any', 'old', 'oldSha256', 'p256Group'], 'curves.test P-384'],
      ['curves.test', ['p256', 'oldP256'], 'curves.test P-256'],
      ['edwards.test', ['any'], 'edwards.test Ed25519'],
      ['WWW.wild.test', ['any', 'old'], 'www.wild.test RSA'],
      ['www.wild.test', ['p256', 'oldEcdsa'], '*.wild.test P-256'],
      ['other.test', ['any', 'old'], 'a.test P-256'],
      [undefined, ['any', 'old'], 'a.test P-256'],
      [undefined, ['rsa', 'oldRsa'], 'b.test RSA'],
    ];
    for (const [name, clients, expected] of cases) {
      for (const client of clients) expect(await served(port, name, client), `${client} for ${name}`).toBe(expected);
    }
    await expect(served(port, 'b.test', 'p256')).rejects.toThrow(/handshake failure/);
  });

  it('comes with its own chain', async () => {
    const authorities = [createAuthority('First'), createAuthority('Second')];
    const pairs = ['P-256', RSA].map((kind, at) => authorities[at].issueOf(kind, 'a.test'));
    for (const [at, { certFile, cert }] of pairs.entries()) writeFileSync(certFile, cert + authorities[at].cert);
    const { port } = await serve(listening(await startUpstream('a'), pairs.map(filesOf)));
    const issuerFor = async (client) =>
      (await secure(port, CLIENTS[client])).socket.getPeerCertificate(true).issuerCertificate.subject.CN;
    expect([await issuerFor('p256'), await issuerFor('rsa')]).toEqual(['First', 'Second']);
  });

  it('works behind a PROXY header, in one piece with the hello or not', async () => {
    const authority = createAuthority();
    const tls = [authority.issue('a.test'), authority.issueOf(RSA, 'b.test')].map(filesOf);
    const listen = { address: '127.0.0.1:0', tls, proxyProtocol: true };
    const { port } = await serve(listening(await startUpstream('a'), tls, { listen, trustedProxies: ['127.0.0.1'] }));
    for (const together of [true, false]) {
      const plain = connectPlain(port, '127.0.0.1').setNoDelay();
      onTestFinished(() => void plain.destroy());
      let header = Buffer.from('PROXY UNKNOWN\r\n');
      const write = async (bytes, _encoding, done) => {
        const all = Buffer.concat([header, bytes]);
        header = Buffer.alloc(0);
        const step = together ? all.length : 7;
        for (let at = 0; at < all.length; at += step)
          await new Promise((sent) => plain.write(all.subarray(at, at + step), () => setImmediate(sent)));
        done();
      };
      const socket = new Duplex({ read() {}, write });
      plain.on('data', (bytes) => socket.push(bytes));
      expect((await secure(port, { socket, servername: 'b.test' })).certificate.subjectaltname).toBe('DNS:b.test');
    }
  });
});

it('reads a hello however it is split into records, and bears any damage', async () => {
  const { MAX_HELLO, parseClientHello } = await import('../../src/net/tls/client-hello.js');
  const hello = await helloOf({ servername: 'a.test', sigalgs: 'ed25519:ecdsa_secp384r1_sha384', ecdhCurve: 'P-384' });
  for (const size of [40, 100, 16_384]) {
    const bytes = inRecords(hello, size);
    expect(parseClientHello(bytes)).toEqual({
      name: 'a.test',
      schemes: [0x0807, 0x0503],
      groups: [24],
      versions: [0x304, 0x303],
    });
    for (let end = 0; end < bytes.length; end++) expect(parseClientHello(bytes.subarray(0, end))).toBeUndefined();
  }
  const edits = fc.array(fc.tuple(fc.nat(150), fc.nat(255)), { minLength: 1, maxLength: 4 });
  const settles = (changes, filler) => {
    const bytes = Buffer.concat([hello, Buffer.alloc(MAX_HELLO, filler)]);
    for (const [at, byte] of changes) bytes[at] = byte;
    return parseClientHello(bytes) !== undefined;
  };
  fc.assert(fc.property(edits, fc.constantFrom(0, 22), settles), { seed: 1, numRuns: 3000 });
});

describeWith(['openssl', 'curl'], 'a body with no framing', () => {
  it('ends in an error for the client when it is cut', async () => {
    const upstream = await rawUpstream('a');
    const { port } = await serve(listening(upstream, filesOf(createAuthority().issue('a.test'))));
    const curl = startProcess('curl', ['-q', '-skN0', '--noproxy', '*', `https://127.0.0.1:${port}/`]);
    const server = await upstream.accept();
    await server.head();
    server.send(lines('HTTP/1.1 200 OK', CHUNKED) + chunk('part'));
    await until(() => curl.stdout === 'part');
    server.end();
    expect(await curl.exited).toBe(56);
  });
});

describeWith(['openssl'], 'TLS errors', () => {
  it('close a connection that stops speaking TLS', async () => {
    const proxy = await start([['P-256', 'a.test']], { limits: { headTimeout: '1h', idleTimeout: '1h' } });
    const socket = connectPlain(proxy.port, '127.0.0.1').on('error', () => {});
    await (await secure(proxy.port, { socket })).send(head('GET /')).message();
    socket.write(Buffer.alloc(1000, 'x'));
    await expect.poll(() => proxy.metric('client_connections')).toBe(0);
  });

  it.each([
    ['one certificate', [['P-256', 'a.test']], 1],
    [
      'mixed keys and workers',
      [
        ['P-256', 'a.test'],
        [RSA, 'b.test'],
      ],
      2,
    ],
  ])('are counted once by cause, and logged, with %s', async (_name, certificates, workers) => {
    const proxy = await start(certificates, { workers, limits: { headTimeout: '3s' } });
    const hello = (await helloOf({})).toString('latin1');
    const refused = (options) =>
      secure(proxy.port, options).then(
        () => Promise.reject(new Error('it was taken')),
        () => {},
      );
    const unknownAuthority = '\x15\x03\x03\x00\x02\x02\x30';
    const oldHello = (await helloOf({ maxVersion: 'TLSv1.2' })).toString('latin1');
    await accepts(proxy.port);
    await Promise.all([
      open(proxy.port).send(head('GET /')).rest(),
      refused({ minVersion: 'TLSv1', maxVersion: 'TLSv1.1', ciphers: 'DEFAULT:@SECLEVEL=0' }),
      refused({ servername: 'a.test', ...CLIENTS.oldRsa }),
      refused({ ALPNProtocols: ['h2'] }),
      open(proxy.port)
        .send(oldHello + unknownAuthority)
        .rest(),
      open(proxy.port).send(hello).rest(),
      open(proxy.port).send(hello.slice(0, 20)).rest(),
      open(proxy.port).end(hello).rest(),
      open(proxy.port).end(hello.slice(0, 20)).rest(),
    ]);
    await expect.poll(() => proxy.metric('client_connections')).toBe(0);
    const expected = { not_tls: 1, version: 1, cipher: 1, alpn: 1, certificate: 1, timeout: 2, closed: 2, other: 0 };
    const counted = async (cause) => [
      cause,
      await proxy.metric('tls_handshake_failures_total', { side: 'client', cause }),
    ];
    await expect
      .poll(async () => Object.fromEntries(await Promise.all(Object.keys(expected).map(counted))))
      .toEqual(expected);
    expect(proxy.logs('TLS handshake failed')).toContainEqual(
      expect.objectContaining({ side: 'client', cause: 'timeout' }),
    );
  });

  it('are logged at a bounded rate', async () => {
    const proxy = await start([['P-256', 'a.test']]);
    const began = performance.now();
    await each(keys(200), () => open(proxy.port).send(head('GET /')).rest());
    await expect.poll(() => proxy.metric('tls_handshake_failures_total')).toBe(200);
    expect(proxy.logs('TLS handshake failed').length).toBeLessThanOrEqual(5 * (2 + (performance.now() - began) / 1000));
    expect(proxy.logs('TLS handshake failed')[0]).toMatchObject({ cause: 'not_tls', detail: 'ERR_SSL_HTTP_REQUEST' });
  });

  it('do not include a handshake that a shutdown overtakes', async () => {
    const proxy = await start([['P-256', 'a.test']], {}, serveCommand);
    const socket = connectPlain(proxy.port, '127.0.0.1');
    await expect.poll(() => proxy.metric('client_connections')).toBe(1);
    proxy.child.kill('SIGTERM');
    await until(() => proxy.logs('shutting down')[0]);
    expect((await (await secure(proxy.port, { socket })).send(head('GET /')).message()).status).toBe(200);
  });
});

describeWith(['openssl'], 'TLS sessions', () => {
  const LISTS = {
    'one certificate': [['P-256', 'b.test']],
    'keys of one kind': [
      ['P-256', 'a.test'],
      ['P-256', 'b.test'],
    ],
    'mixed keys': [
      ['P-256', 'a.test'],
      [RSA, 'b.test'],
    ],
  };

  it.each(Object.keys(LISTS))('resume on every worker, after a renewal and on a replacement, with %s', async (list) => {
    const proxy = await start(LISTS[list], { workers: 2 });
    const clients = [CLIENTS.any, CLIENTS.old].map((client) => ({ ...client, servername: 'b.test' }));
    for (const client of clients) client.session = (await visit(proxy.port, client)).session;
    const resumed = () =>
      each([0, 0, 0, 0, 1, 1, 1, 1], async (at) => (await visit(proxy.port, clients[at])).resumed, 1);
    expect(await resumed()).toEqual(Array(8).fill(true));
    await proxy.renew();
    process.kill(proxy.logs('worker started')[0].pid, 'SIGKILL');
    await until(() => proxy.logs('worker started').length === 3);
    expect(await resumed()).toEqual(Array(8).fill(true));
  });

  it.each([1, 2])('end when the key is replaced, which all of %i workers then use', async (workers) => {
    const { port } = await start([['P-256', 'a.test']], { workers, limits: { tlsSession: '1s' } });
    const { session } = await visit(port);
    await until(async () => !(await visit(port, { session })).resumed);
    const resumesEverywhere = async () => {
      const next = { session: (await visit(port)).session };
      return [(await visit(port, next)).resumed, (await visit(port, next)).resumed];
    };
    await expect.poll(resumesEverywhere).toEqual([true, true]);
    expect([(await visit(port, { session })).resumed, (await visit(port, { session })).resumed]).toEqual([
      false,
      false,
    ]);
  });
});
