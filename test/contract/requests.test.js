import { expect, it } from 'vitest';
import { ask, CHUNKED, chunk, echoTarget, head, LAST_CHUNK, lines, ok, open, withBody } from '../support/raw.js';
import { forEachPair } from './pairs.js';

forEachPair(({ relay, differs }) => {
  it('forwards the method and target byte for byte', async () => {
    const { port, upstream } = await relay(echoTarget);
    const starts = [
      'GET /a/../b//c/%2e%2E/%zz?x=1&x=2&y=%20+',
      'GET //double',
      'GET /?',
      'GET /{a}|[b]^"c"\\',
      'GET /caf\xc3\xa9',
      'OPTIONS *',
      'PROPFIND /dav',
      'M-SEARCH /',
      'get /lower',
    ];
    for (const start of starts) {
      const { status } = await ask(port, head(start));
      // Whether node:http takes these depends on its version.
      if (differs('Parser') && status === 400) expect.soft(start).toMatch(/caf|lower/);
      else expect.soft(upstream.requests.at(-1).line).toBe(`${start} HTTP/1.1`);
    }
  });

  it('rewrites other forms of request as HTTP/1.1 with a path and one Host', async () => {
    const { port, upstream } = await relay(echoTarget);
    const cases = [
      [head('GET http://other.test:81/a?b'), 'GET /a?b', 'other.test:81'],
      [head('GET HTTPS://other.test'), 'GET /', 'other.test'],
      [head('GET http://other.test?q'), 'GET /?q', 'other.test'],
      [head('OPTIONS http://other.test'), 'OPTIONS *', 'other.test'],
      [lines('GET /old HTTP/1.0', 'Host: old.test'), 'GET /old', 'old.test'],
      [lines('GET /bare HTTP/1.0'), 'GET /bare', upstream.address],
      [lines('GET /new HTTP/1.2', 'Host: [::1]:80'), 'GET /new', '[::1]:80'],
      [`\r\n${head('GET /late')}`, 'GET /late', 'app.test'],
    ];
    for (const [text, start, host] of cases) {
      const { status } = await ask(port, text);
      if (differs('Parser') && text.includes('HTTP/1.2')) expect.soft(status).toBe(400);
      else expect.soft(upstream.requests.at(-1), text).toMatchObject({ line: `${start} HTTP/1.1`, fields: { host } });
    }
  });

  it('delivers the content of a body under exactly one framing', async () => {
    const { port, upstream } = await relay(echoTarget);
    const everyByte = String.fromCharCode(...Array(256).keys());
    const lookalike = head('GET /inner');
    const cases = [
      [withBody('POST /', everyByte), everyByte, 'content-length'],
      [withBody('POST /', ''), '', 'content-length'],
      [withBody('GET /', lookalike), lookalike, 'content-length'],
      [head('POST /'), '', differs('Fields') ? 'content-length' : undefined],
      [head('POST /', CHUNKED) + LAST_CHUNK, '', 'transfer-encoding'],
      [head('DELETE /', CHUNKED) + chunk(LAST_CHUNK) + LAST_CHUNK, LAST_CHUNK, 'transfer-encoding'],
      [
        `${head('PUT /', 'transfer-encoding:\tChunked ')}00A;a="b;c"\r\n0123456789\r\n1${differs('Parser') ? '' : ' '};d\r\n!\r\n000;e\r\n\r\n`,
        '0123456789!',
        'transfer-encoding',
      ],
    ];
    for (const [text, body, framing] of cases) {
      await ask(port, text);
      const seen = upstream.requests.at(-1);
      const framings = ['content-length', 'transfer-encoding'].filter((name) => name in seen.fields);
      expect.soft({ body: seen.body, framings }, text).toEqual({ body, framings: framing ? [framing] : [] });
    }
    expect(upstream.requests).toHaveLength(cases.length);
  });

  it('forwards trailers, without those that frame, route or identify', async () => {
    const { port, upstream } = await relay(echoTarget);
    const framing = differs('Parser') ? [] : ['Content-Length: 1'];
    const trailers = lines(
      '0',
      'X-Sum: 7',
      ...framing,
      'Host: b.test',
      'X-Forwarded-For: 192.0.2.1',
      'Cookie: a=1',
      'Expect: x',
      'X-Real-IP: a',
      'TE: x',
    );
    await ask(port, head('POST /', CHUNKED, 'Trailer: X-Sum') + chunk('abc') + trailers);
    const [{ body, fields, trailers: seen }] = upstream.requests;
    expect([body, fields.trailer, seen]).toEqual(
      differs('Trailers') ? ['abc', undefined, {}] : ['abc', 'X-Sum', { 'x-sum': '7' }],
    );
  });

  it('passes each piece of a body on before the next arrives', async () => {
    const { begin } = await relay();
    const { client, server } = await begin(head('POST /', CHUNKED));
    client.send(chunk('first'));
    expect(await server.through('first\r\n')).toBe(chunk('first'));
    client.send(chunk('second') + LAST_CHUNK);
    expect(await server.through(LAST_CHUNK)).toBe(chunk('second') + LAST_CHUNK);
    server.send(ok());
    expect(await client.message()).toMatchObject({ status: 200 });
  });

  it('reads a request that is split at any byte', async () => {
    const { port, upstream } = await relay(echoTarget);
    const text = head('POST /split', CHUNKED) + chunk('hello') + lines('0', 'X-Sum: 5');
    const [client, other] = [open(port), open(port)];
    for (let at = 1; at < text.length; at++) {
      client.send(text.slice(0, at));
      // A whole exchange on another connection gives the proxy its turn to read the first part.
      await other.send(head('GET /other')).message();
      await client.send(text.slice(at)).message();
      const seen = upstream.requests.findLast(({ target }) => target === '/split');
      expect([seen.body, seen.trailers], `at ${at}`).toEqual(['hello', differs('Trailers') ? {} : { 'x-sum': '5' }]);
    }
  });

  it('counts Max-Forwards down for OPTIONS and TRACE, and answers by itself at 0', async () => {
    const { port, upstream } = await relay(echoTarget);
    expect((await ask(port, head('OPTIONS /', 'Max-Forwards: 0'))).status).toBe(200);
    expect(await ask(port, head('TRACE /', 'Max-Forwards: 0'))).toMatchObject({ status: 501, body: '' });
    expect(upstream.requests).toEqual([]);
    for (const [start, sent, forwarded] of [
      ['OPTIONS /', '1', '0'],
      ['TRACE /', '5', '4'],
      ['GET /', '0', '0'],
    ]) {
      await ask(port, head(start, `Max-Forwards: ${sent}`));
      expect.soft(upstream.requests.at(-1).fields['max-forwards'], start).toBe(forwarded);
    }
  });
});
