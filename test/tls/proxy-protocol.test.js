import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { expect, it } from 'vitest';
import { parseProxyHeader } from '../../src/http/proxy-header.js';
import { createAuthority, filesOf } from '../support/certificates.js';
import { request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { ask, head, open, Wire } from '../support/raw.js';
import { configFor } from '../support/ringway.js';
import { accepts, freePort, startProcess, tempFolder, until } from '../support/system.js';
import { describeWith, findTool } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';

const v2 = (hex) => Buffer.from(`0d0a0d0a000d0a515549540a${hex}`, 'hex').toString('latin1');
const V1 = 'PROXY TCP4 192.0.2.7 192.0.2.1 5000 80\r\n';
const reporting = (count) => startUpstreams(count, ({ headers }, response) => response.end(headers['x-forwarded-for']));

it.each([
  [V1, '192.0.2.7'],
  ['PROXY TCP6 2001:DB8:0:0:0:0:0:7 ::1 5000 80\r\n', '2001:db8::7'],
  ['PROXY UNKNOWN\r\n', undefined],
  [v2('2111000cc0000207c000020113880050'), '192.0.2.7'],
  [v2('21110010c0000207c00002011388005004000100'), '192.0.2.7'],
  [v2(`2121002420010db8${'0'.repeat(23)}7${'0'.repeat(32)}13880050`), '2001:db8::7'],
  [v2('20000000'), undefined],
  [v2('20ff0000'), undefined],
  [v2('20400002abcd'), undefined],
  [v2('2011000cc0000207c000020113880050'), undefined],
  [v2('2112000cc0000207c000020113880050'), '192.0.2.7'],
  [v2('2110000cc0000207c000020113880050'), undefined],
  [v2('21010000'), undefined],
  ['PROXY UNKNOWN a\rb\nc\r\n', undefined],
  [`${'PROXY UNKNOWN'.padEnd(105, 'x')}\r\n`, undefined],
])('reads %j, and waits for the whole of it', (text, client) => {
  const bytes = Buffer.from(`${text}GET /\n`, 'latin1');
  expect(parseProxyHeader(bytes)).toEqual({ length: text.length, client });
  for (let end = 1; end < text.length; end++) expect(parseProxyHeader(bytes.subarray(0, end))).toBeUndefined();
});

it.each([
  'GET / HTTP/1.1\r\n',
  V1.replace('\r', ''),
  V1.replace('.7', '.777'),
  V1.replace('TCP4', 'TCP6'),
  V1.replace('5000', '65536'),
  `${'PROXY UNKNOWN'.padEnd(106)}\r\n`,
  v2('22000000'),
  v2('2141000cc0000207c000020113880050'),
  v2('2113000cc0000207c000020113880050'),
  v2('1111000cc0000207c000020113880050'),
  v2('21110004c0000207'),
  v2('2111ffff'),
])('refuses %j', (text) => {
  expect(() => parseProxyHeader(Buffer.from(text, 'latin1'))).toThrow(/PROXY header/);
});

it('takes the header only from a trusted proxy, only where it is turned on, and only in time', async () => {
  const listen = [{ address: '127.0.0.1:0', proxyProtocol: true }, '127.0.0.1:0'];
  const upstreams = await reporting(1);
  const proxy = await serve(configFor(upstreams, {}, { listen, trustedProxies: ['127.0.0.1'] }));
  const forged = head('GET /', 'X-Forwarded-For: 10.0.0.1');
  expect(
    (
      await open(proxy.port)
        .send(V1 + forged)
        .message()
    ).body,
  ).toBe('192.0.2.7');
  expect((await ask(proxy.port, v2('20ff0002abcd') + head('GET /'))).body).toBe('127.0.0.1');
  expect(await open(proxy.port).send(forged).rest()).toBe('');
  expect(
    (
      await open(proxy.ports[1])
        .send(V1 + forged)
        .message()
    ).status,
  ).toBe(400);
  await proxy.reload(
    configFor(upstreams, {}, { listen, trustedProxies: ['127.0.0.1'], limits: { headTimeout: '100ms' } }),
  );
  expect(await open(proxy.port).send('PROXY TCP4').rest()).toBe('');
  await proxy.reload(configFor(upstreams, {}, { listen, trustedProxies: ['10.0.0.0/8'] }));
  expect(
    await open(proxy.port)
      .send(V1 + forged)
      .rest(),
  ).toBe('');
  await expect.poll(() => proxy.logs('connection refused').at(-1)?.cause).toContain('not in trustedProxies');
});

describeWith(['haproxy', 'openssl'], 'behind HAProxy', () => {
  it.each(['send-proxy', 'send-proxy-v2 proxy-v2-options crc32c'])(
    '%s makes the ip key work, with and without TLS',
    async (option) => {
      const entry = { address: '127.0.0.1:0', proxyProtocol: true };
      const listen = [entry, { ...entry, tls: filesOf(createAuthority().issue('a.test')) }];
      const proxy = await serve(
        configFor(await reporting(4), { key: 'ip' }, { listen, trustedProxies: ['127.0.0.1'] }),
      );
      const fronts = [await freePort(), await freePort()];
      const file = join(tempFolder(), 'haproxy.cfg');
      const section = (port, at) =>
        `listen l${at}\n bind 127.0.0.1:${port}\n server s 127.0.0.1:${proxy.ports[at]} ${option}\n`;
      writeFileSync(
        file,
        `global\n maxconn 100\ndefaults\n mode tcp\n timeout connect 9s\n timeout client 30s\n timeout server 30s\n${fronts.map(section).join('')}`,
      );
      startProcess(findTool('haproxy'), ['-db', '-f', file]);
      await until(() => accepts(fronts[1]));

      for (let last = 2; last < 12; last++) {
        const localAddress = `127.0.0.${last}`;
        const { owner } = JSON.parse(
          (await request(proxy.adminPort, { path: `/api/lookup?key=${localAddress}` })).body,
        );
        expect(await request(fronts[0], { localAddress })).toMatchObject({
          body: localAddress,
          headers: { 'x-upstream': owner },
        });
        const socket = connect({ host: '127.0.0.1', port: fronts[1], localAddress, rejectUnauthorized: false });
        await once(socket, 'secureConnect');
        expect(await new Wire(socket).send(head('GET /')).message()).toMatchObject({
          body: localAddress,
          fields: { 'x-upstream': owner },
        });
        socket.destroy();
      }
    },
  );
});
