import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ask, CHUNKED, chunk, echoTarget, head, LAST_CHUNK, lines, ok, open, relay } from '../support/raw.js';

const KIB_64 = 64 * 1024;

/** The head that `build` gives, padded to exactly `size` bytes. */
function sized(size, build) {
  return build(`X-Pad: ${'a'.repeat(size - build('X-Pad: ').length)}`);
}

it('takes a request up to each size limit, and refuses one beyond it', async () => {
  const { port } = await relay(echoTarget);
  const padded = (field) => head('GET /', field);
  const fields = (count) => head('GET /', ...Array(count - 1).fill('A: 1'));
  const cases = {
    'a head of 64 KiB': [200, sized(KIB_64, padded)],
    'one byte more': [431, sized(KIB_64 + 1, padded)],
    'a head with no end': [431, `GET / HTTP/1.1\r\nA: ${'a'.repeat(KIB_64)}`],
    'a target with no end': [414, `GET /${'a'.repeat(KIB_64)}`],
    '1,000 fields': [200, fields(1000)],
    '1,001 fields': [431, fields(1001)],
    'a long chunk extension': [400, `${head('POST /', CHUNKED)}1;${'a'.repeat(4096)}`],
    'large trailers': [431, `${head('POST /', CHUNKED)}0\r\nA: ${'a'.repeat(KIB_64)}`],
    'endless empty lines': [400, '\r\n'.repeat(100)],
  };
  for (const [label, [status, text]] of Object.entries(cases)) {
    expect.soft((await ask(port, text)).status, label).toBe(status);
  }
});

it('takes a response up to each size limit, and answers 502 beyond it', async () => {
  const padded = (field) => ok('', field);
  const hints = (count) => lines('HTTP/1.1 103 Early Hints').repeat(count) + ok();
  const cases = {
    '/64-KiB': [200, sized(KIB_64, padded)],
    '/one-byte-more': [502, sized(KIB_64 + 1, padded)],
    '/32-interim': [200, hints(32)],
    '/33-interim': [502, hints(33)],
  };
  const { port } = await relay(({ target }, wire) => wire.send(cases[target][1]));
  for (const [target, [status]] of Object.entries(cases)) {
    const client = open(port).send(head(`GET ${target}`));
    let response = await client.head();
    while (response.status === 103) response = await client.head();
    expect.soft(response.status, target).toBe(status);
  }
});

it('answers 503 beyond limits.connections, and admits clients again when one leaves', async () => {
  const { port } = await relay(echoTarget, {}, { limits: { connections: 2 } });
  const admitted = [open(port), open(port)];
  for (const client of admitted) expect((await client.send(head('GET /')).message()).status).toBe(200);
  for (const text of ['', head('GET /')]) {
    const refused = open(port).send(text);
    expect(await refused.message()).toMatchObject({ status: 503, fields: { connection: 'close' } });
    expect(await refused.end().rest()).toBe('');
  }
  expect((await admitted[0].send(head('GET /')).message()).status).toBe(200);
  admitted[1].socket.destroy();
  const status = async () => {
    const client = open(port).send(head('GET /'));
    return (await client.message().finally(() => client.end())).status;
  };
  await expect.poll(status).toBe(200);
});

it('outlives mangled requests and responses', async () => {
  const edits = fc.array(
    fc.tuple(fc.nat(), fc.nat(3), fc.constantFrom('', '\r', '\n', '\0', ' ', ':', '0', 'f', '\xff')),
    {
      minLength: 1,
      maxLength: 3,
    },
  );
  const mangle = (text, list) =>
    list.reduce(
      (now, [at, cut, put]) => now.slice(0, at % now.length) + put + now.slice((at % now.length) + cut),
      text,
    );
  const samples = fc.sample(edits, { seed: 9112, numRuns: 300 });
  const body = chunk('hello') + lines('0', 'X-Sum: 5');
  const { port, proxy } = await relay(({ target }, wire) => {
    const list = samples[/^\/reply\/(\d+)$/.exec(target)?.[1]];
    wire.end(list ? mangle(lines('HTTP/1.1 100 Go') + lines('HTTP/1.1 200 OK', CHUNKED) + body, list) : ok());
  });
  for (const [index, list] of samples.entries()) {
    const client = open(port).send(mangle(head('PUT http://app.test/', CHUNKED) + body, list));
    await open(port)
      .send(head(`GET /reply/${index}`, 'Connection: close'))
      .rest();
    await client.end().rest();
  }
  expect((await ask(port, head('PUT /', CHUNKED) + LAST_CHUNK)).status).toBe(200);
  expect(proxy.stderr).toBe('');
  expect(proxy.logs().filter(({ level }) => ['error', 'fatal', 50, 60].includes(level))).toEqual([]);
});

it('survives a long pipeline of requests that it answers by itself', async () => {
  const { port } = await relay(echoTarget, { missingKey: 'reject' });
  const client = open(port).send(head('GET /').repeat(20_000) + head('GET /last', 'X-User: u', 'Connection: close'));
  const text = await client.rest();
  expect(text.match(/^HTTP\/1.1 400/gm)).toHaveLength(20_000);
  expect(text.slice(-5)).toBe('/last');
});
