import { expect, it } from 'vitest';
import { ask, CHUNKED, chunk, echoTarget, head, LAST_CHUNK, ok, relay, withBody } from '../support/raw.js';

const OURS = {
  host: 'app.test',
  'x-forwarded-for': '127.0.0.1',
  'x-forwarded-proto': 'http',
  'x-forwarded-host': 'app.test',
  via: '1.1 ringway',
};
const CLAIMS = [
  'X-Forwarded-For: 192.0.2.1',
  'x-forwarded-for: 192.0.2.2, 192.0.2.3',
  'X-Forwarded-Proto: https',
  'X-Forwarded-Host: shop.test',
  'X-Forwarded-Port: 443',
  'X-Real-IP: 192.0.2.1',
  'Forwarded: for=192.0.2.1',
  'X_Forwarded_For: 192.0.2.9',
];

it('keeps the order, case, repeats and bytes of end-to-end fields, both ways', async () => {
  const fields = ['x-b: 1', 'X-A: 2', 'X-b: 3', 'Set-Cookie: a=1', 'Set-Cookie: b=2', 'X-Empty:', 'X-Name: Zo\xeb\tx'];
  const { port, upstream } = await relay((_request, wire) => wire.send(ok('', ...fields)));
  const response = await ask(port, head('GET /', ...fields));
  expect(upstream.requests[0].text).toContain(fields.join('\r\n'));
  expect(response.text).toContain(fields.join('\r\n'));
});

it('removes hop-by-hop fields and those that Connection names, both ways', async () => {
  const hop = [
    'Connection: X-One ,, keep-alive',
    'connection: x-two',
    'x-one: 1',
    'X-Two: 2',
    'X-Two: 3',
    'Keep-Alive: timeout=50',
    'Proxy-Connection: keep-alive',
    'Upgrade: websocket',
    'TE: gzip',
    'X-Kept: yes',
  ];
  const { port, upstream } = await relay((_request, wire) => wire.send(ok('', ...hop)));
  const response = await ask(port, head('GET /', 'Proxy-Authorization: Basic eA==', ...hop));
  expect(upstream.requests[0].fields).toEqual({ ...OURS, 'x-kept': 'yes' });
  expect(response.fields).toEqual({ 'content-length': '0', 'x-kept': 'yes', date: expect.stringMatching(/GMT$/) });
});

it('lets Connection remove no framing or forwarding field', async () => {
  const named = 'Connection: Content-Length, Transfer-Encoding, Host, Via, X-Forwarded-For, X-Forwarded-Proto';
  const { port, upstream } = await relay(async (request, wire) => {
    await wire.body(request);
    wire.send(ok('answer', named));
  });
  for (const text of [withBody('POST /', 'abc', named), head('POST /', named, CHUNKED) + chunk('abc') + LAST_CHUNK]) {
    expect(await ask(port, text)).toMatchObject({ body: 'answer', fields: { 'content-length': '6' } });
    expect(upstream.requests.at(-1)).toMatchObject({ body: 'abc', fields: OURS });
  }
});

it('tells the upstream that the client accepts trailers, and no other coding', async () => {
  const { port, upstream } = await relay(echoTarget);
  await ask(port, head('GET /', 'Connection: TE', 'TE: gzip, trailers'));
  expect(upstream.requests[0].fields).toEqual({ ...OURS, connection: 'TE', te: 'trailers' });
});

it('replaces the forwarding fields of a client that is not trusted', async () => {
  const { port, upstream } = await relay(echoTarget, {}, { trustedProxies: ['192.0.2.0/24'] });
  await ask(port, head('GET /', 'Via: 1.1 edge', ...CLAIMS));
  expect(upstream.requests[0].fields).toEqual({ ...OURS, via: '1.1 edge\n1.1 ringway' });
});

it('extends the forwarding fields of a trusted proxy', async () => {
  const { port, upstream } = await relay(echoTarget, {}, { trustedProxies: ['127.0.0.0/8'], via: false });
  await ask(port, head('GET /', 'Connection: X-Forwarded-For, X-Forwarded-Proto', ...CLAIMS));
  await ask(port, head('GET /'));
  expect(upstream.requests[0].fields).toEqual({
    host: 'app.test',
    'x-forwarded-for': '192.0.2.1, 192.0.2.2, 192.0.2.3, 127.0.0.1',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'shop.test',
    'x-forwarded-port': '443',
    'x-real-ip': '192.0.2.1',
    forwarded: 'for=192.0.2.1',
  });
  expect(upstream.requests[1].fields).toEqual({ ...OURS, via: undefined });
});
