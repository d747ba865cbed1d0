import { expect, it } from 'vitest';
import { ask, CHUNKED, chunk, echoTarget, head, LAST_CHUNK, lines, ok, withBody } from '../support/raw.js';
import { forEachPair } from './pairs.js';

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

forEachPair(({ relay, differs, fieldsOf }) => {
  it('keeps the order, case, repeats and bytes of end-to-end fields, both ways', async () => {
    const fields = [
      'x-b: 1',
      'X-A: 2',
      'X-b: 3',
      'Set-Cookie: a=1',
      'Set-Cookie: b=2',
      'X-Empty:',
      'X-Name: Zo\xeb\tx',
    ];
    const { port, upstream } = await relay((_request, wire) => wire.send(ok('', ...fields)));
    const response = await ask(port, head('GET /', ...fields));
    const grouped = ['x-b: 1', 'x-b: 3', 'X-A: 2', ...fields.slice(3, 5), 'X-Empty: ', fields[6]];
    for (const { text } of [upstream.requests[0], response])
      expect(text).toContain((differs('Fields') ? grouped : fields).join('\r\n'));
  });

  it('lets no byte of a value become a line end', async () => {
    // In UTF-8, and read as such, the low bytes of these two letters are CR and LF.
    const value = Buffer.from('attachment; filename="ačĊX-Extra: 1"').toString('latin1');
    const { port, upstream } = await relay(async (request, wire) => {
      await wire.body(request);
      wire.send(ok('body', `Content-Disposition: ${value}`));
    });
    const response = await ask(port, withBody('POST /', 'body', `Content-Disposition: ${value}`));
    for (const { fields } of [upstream.requests[0], response]) {
      expect(fields).not.toHaveProperty('x-extra');
      expect(fields['content-disposition']).toBe(value);
    }
  });

  it.each([
    ['counted', 'Content-Length: 4', 'body'],
    ['chunked', CHUNKED, chunk('body') + LAST_CHUNK],
  ])('keeps the bytes of a head whose %s body comes later', async (_name, framing, body) => {
    const value = Buffer.from('name=José').toString('latin1');
    const { begin } = await relay();
    const { client, server, request } = await begin(head('POST /', `Cookie: ${value}`, framing));
    expect(request.fields.cookie).toBe(value);
    client.send(body);
    await server.body(request);
    server.send(lines('HTTP/1.1 200 Tr\xe8s bien', `Set-Cookie: ${value}`, framing));
    const response = await client.head();
    expect(response).toMatchObject({ line: 'HTTP/1.1 200 Tr\xe8s bien', fields: { 'set-cookie': value } });
    server.send(body);
    expect((await client.body(response)).body).toBe('body');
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
    expect(fieldsOf(upstream.requests[0])).toEqual({ ...OURS, 'x-kept': 'yes' });
    expect(fieldsOf(response)).toEqual({ 'content-length': '0', 'x-kept': 'yes', date: expect.stringMatching(/GMT$/) });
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
    expect(fieldsOf(upstream.requests[0])).toEqual({ ...OURS, connection: 'TE', te: 'trailers' });
  });

  it('replaces the forwarding fields of a client that is not trusted', async () => {
    const { port, upstream } = await relay(echoTarget, {}, { trustedProxies: ['192.0.2.0/24'] });
    await ask(port, head('GET /', 'Via: 1.1 edge', ...CLAIMS));
    expect(fieldsOf(upstream.requests[0])).toEqual({ ...OURS, via: '1.1 edge\n1.1 ringway' });
  });

  it('extends the forwarding fields of a trusted proxy', async () => {
    const { port, upstream } = await relay(echoTarget, {}, { trustedProxies: ['127.0.0.0/8'], via: false });
    await ask(port, head('GET /', 'Connection: X-Forwarded-For, X-Forwarded-Proto', ...CLAIMS));
    await ask(port, head('GET /'));
    expect(fieldsOf(upstream.requests[0])).toEqual({
      host: 'app.test',
      'x-forwarded-for': '192.0.2.1, 192.0.2.2, 192.0.2.3, 127.0.0.1',
      'x-forwarded-proto': 'https',
      'x-forwarded-host': 'shop.test',
      'x-forwarded-port': '443',
      'x-real-ip': '192.0.2.1',
      forwarded: 'for=192.0.2.1',
    });
    expect(fieldsOf(upstream.requests[1])).toEqual({ ...OURS, via: undefined });
  });
});
