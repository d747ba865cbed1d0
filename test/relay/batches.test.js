// Events that the proxy meets in a single turn of its event loop.
import { expect, it } from 'vitest';
import { head, lines, ok, relay } from '../support/raw.js';
import { inOneTurn } from '../support/system.js';

async function beginMany(begin, count) {
  const exchanges = [];
  while (exchanges.length < count) exchanges.push(await begin(head('GET /')));
  return exchanges;
}

const bodyOf = (index, size) => ''.padEnd(size, `<${index}>`);

it('keeps responses apart when more arrive at once than can wait', async () => {
  const { proxy, begin } = await relay();
  const exchanges = await beginMany(begin, 120);
  const bodies = exchanges.map((_, index) => bodyOf(index, [15_000, 40, 9000, 30_000][index % 4]));
  await inOneTurn(proxy, () => {
    for (const [index, { server }] of exchanges.entries()) server.send(ok(bodies[index]));
  });
  for (const [index, { client }] of exchanges.entries()) {
    expect((await client.message()).body === bodies[index], `response ${index}`).toBe(true);
  }
});

it('delivers a response that arrives together with the close of its upstream', async () => {
  const { proxy, begin } = await relay();
  const [sized, unsized, cut] = await beginMany(begin, 3);
  await inOneTurn(proxy, () => {
    sized.server.end(ok('sized'));
    unsized.server.end(`${lines('HTTP/1.1 200 OK')}unsized`);
    cut.server.end(ok('cut short').slice(0, -6));
  });
  expect((await sized.client.message()).body).toBe('sized');
  expect((await unsized.client.message()).body).toBe('unsized');
  expect((await cut.client.head()).status).toBe(200);
  expect(await cut.client.rest()).toBe('cut');
});

it('answers the clients that stay when others leave in the turn of their response', async () => {
  const { proxy, begin } = await relay();
  const exchanges = await beginMany(begin, 20);
  await inOneTurn(proxy, () => {
    for (const [index, { client, server }] of exchanges.entries()) {
      if (index % 4 === 1) client.socket.resetAndDestroy();
      server.send(ok(bodyOf(index, 500)));
      if (index % 4 === 3) client.socket.resetAndDestroy();
    }
  });
  for (let index = 0; index < exchanges.length; index += 2) {
    expect((await exchanges[index].client.message()).body).toBe(bodyOf(index, 500));
  }
  await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(0);
});

it('sends a response before the refusal of the request behind it', async () => {
  const { proxy, begin } = await relay();
  const { client, server } = await begin(head('GET /'));
  await inOneTurn(proxy, () => {
    client.send(lines('GET / HTTP/1.1', 'Host : app.test'));
    server.send(ok('first'));
  });
  expect((await client.message()).body).toBe('first');
  expect((await client.message()).status).toBe(400);
  expect(await client.rest()).toBe('');
});

it('passes on the last bytes of a tunnel that both sides end at once', async () => {
  const { proxy, begin } = await relay();
  const upgrade = ['Connection: Upgrade', 'Upgrade: websocket'];
  const { client, server } = await begin(head('GET /', ...upgrade));
  server.send(lines('HTTP/1.1 101 Switching Protocols', ...upgrade));
  await client.head();
  await inOneTurn(proxy, () => {
    client.end('from the client');
    server.end('from the server');
  });
  expect([await server.rest(), await client.rest()]).toEqual(['from the client', 'from the server']);
});
