import { expect, it } from 'vitest';
import { each, keys, request } from '../support/client.js';
import { ask, CHUNKED, chunk, head, LAST_CHUNK, lines, ok, open, rawUpstream, withBody } from '../support/raw.js';
import { configFor } from '../support/ringway.js';
import { freePort, until } from '../support/system.js';
import { startUpstreams } from '../support/upstreams.js';
import { forEachPair } from './pairs.js';

const KEY = 'X-User: ann';
const NO_POOLING = { timeouts: { keepAlive: '0s' } };
const REPLAYABLE = 64 * 1024;

forEachPair(({ serve, differs }) => {
  /** Four upstreams that read a whole request, then call `act(wire, attempt, request)`. Attempts count by target. */
  async function startPool(act, pool) {
    const seen = [];
    const attempts = (target) => seen.filter((one) => one.target === target);
    const handle = async (incoming, wire, { id }) => {
      seen.push(Object.assign(incoming, { id }));
      await wire.body(incoming);
      act(wire, attempts(incoming.target).length, incoming);
    };
    const upstreams = await Promise.all(['a', 'b', 'c', 'd'].map((id) => rawUpstream(id, handle)));
    const proxy = await serve(configFor(upstreams, pool));
    return { proxy, port: proxy.port, attempts, ids: (target) => attempts(target).map(({ id }) => id) };
  }

  async function refusing(id) {
    return { id, address: `127.0.0.1:${await freePort()}` };
  }

  it('sends a request whose owner refuses the connection down its preference list, whatever the method', async () => {
    const live = await startUpstreams(2, async (incoming, response, { id }) => {
      response.end(`${id} ${Buffer.concat(await incoming.toArray()).length}`);
    });
    const full = await serve(configFor([...live, await refusing('c'), await refusing('d')]));
    const reduced = await serve(configFor(live));
    const post = (port) =>
      each(keys(40), async (key, agent) => {
        return (await request(port, { key, agent, method: 'POST', body: Buffer.alloc(300_000) })).body;
      });
    const answers = await post(full.port);
    expect(new Set(answers)).toEqual(new Set(['a 300000', 'b 300000']));
    expect(answers).toEqual(await post(reduced.port));
    expect(await full.metric('diverted_requests_total', { reason: 'retry' })).toBeGreaterThan(0);
  });

  it('moves on from an upstream that does not finish connecting within timeouts.connect', async () => {
    const [live] = await startUpstreams(1);
    // It accepts, but never answers the TLS greeting.
    const mute = await rawUpstream('mute');
    const { port } = await serve(configFor([live, `https://${mute.address}`], { timeouts: { connect: '500ms' } }));
    for (const body of ['1', '2']) expect((await request(port, { method: 'POST', body })).body).toBe('a');
    expect(mute.wires.length).toBeGreaterThan(0);
  });

  it('answers 502, with no address in it, when no upstream can be reached', async () => {
    const { port } = await serve(configFor([await refusing('a'), await refusing('b')]));
    const client = open(port);
    for (let turn = 0; turn < 2; turn++) {
      const { body } = await client.send(head('GET /')).message();
      expect(body).toBe('502 Bad Gateway: the upstream could not be reached\n');
    }
  });

  it('answers 503 when every upstream is down under allDown: reject', async () => {
    const { port } = await serve(configFor([await refusing('a')], { health: { fall: 1 }, allDown: 'reject' }));
    expect((await request(port)).body).toBe('503 Service Unavailable: no upstream is available\n');
  });

  it('sends again only what is idempotent and has at most 64 KiB of body', async () => {
    const { port, attempts } = await startPool(
      (wire, attempt) => (attempt > 1 ? wire.send(ok('')) : wire.end()),
      NO_POOLING,
    );
    const text = (size) => '0123456789'.repeat(size).slice(0, size);
    const chunked = (start, body) => head(start, CHUNKED) + chunk(body) + lines('0', 'X-Sum: 1');
    const cases = [
      ...['GET', 'HEAD', 'OPTIONS', 'TRACE', 'DELETE'].map((method) => [head(`${method} /${method}`), true]),
      ...['POST', 'PATCH', 'LOCK', differs('Parser') ? 'PURGE' : 'get'].map((method) => [
        head(`${method} /${method}`),
        false,
      ]),
      [withBody('PUT /most', text(REPLAYABLE)), true],
      [withBody('PUT /more', text(REPLAYABLE + 1)), false],
      [chunked('PUT /chunked-most', text(REPLAYABLE)), true],
      [chunked('PUT /chunked-more', text(REPLAYABLE + 1)), false],
      [`${head('PUT /tiny-chunks', CHUNKED)}${chunk('x').repeat(20_000)}${LAST_CHUNK}`, true],
    ];
    for (const [sent, retried] of cases) {
      const target = sent.split(' ', 2)[1];
      const { status } = await open(port).send(sent).head();
      const [first, second, ...more] = attempts(target);
      expect.soft([status, second !== undefined, more.length], target).toEqual([retried ? 200 : 502, retried, 0]);
      if (!second) continue;
      expect.soft(second.id, target).not.toBe(first.id);
      expect
        .soft([second.text, second.body, second.trailers], target)
        .toEqual([first.text, first.body, first.trailers]);
    }
  });

  it('sends again after a close, a reset or a timeout, but not once a response has begun', async () => {
    const cases = {
      '/close': [(wire) => wire.end(), 200, 2],
      '/reset': [(wire) => wire.socket.resetAndDestroy(), 200, 2],
      '/silence': [() => {}, 200, 2],
      '/malformed': [(wire) => wire.end('nonsense\r\n\r\n'), 502, 1],
      '/half-a-head': [(wire) => wire.end('HTTP/1.1 200 OK\r\nA'), 502, 1],
      '/interim': [(wire) => wire.end(lines('HTTP/1.1 103 Early Hints')), 502, 1],
      '/interim-silence': [(wire) => wire.send(lines('HTTP/1.1 103 Early Hints')), 504, 1],
      '/503': [(wire) => wire.send(lines('HTTP/1.1 503 Busy', 'Content-Length: 0')), 503, 1],
    };
    const act = (wire, attempt, { target }) => (attempt > 1 ? wire.send(ok()) : cases[target][0](wire));
    const { port, attempts } = await startPool(act, { timeouts: { keepAlive: '0s', response: '1s' } });
    const check = async ([target, [, status, count]]) => {
      const client = open(port).send(head(`GET ${target}`));
      let response = await client.message();
      if (response.status === 103) response = await client.message();
      expect.soft([response.status, attempts(target).length], target).toEqual([status, count]);
    };
    await Promise.all(Object.entries(cases).map(check));
  });

  it('replays what it has of an unfinished body, then relays the rest', async () => {
    const upstreams = [await rawUpstream('a'), await rawUpstream('b')];
    const { port } = await serve(configFor(upstreams));
    const client = open(port).send(`${head('PUT /', 'Content-Length: 10', KEY)}first`);
    const accepted = upstreams.map((one) => one.accept());
    const owner = await Promise.race(accepted);
    await owner.through('first');
    owner.end();
    const next = (await Promise.all(accepted)).find((wire) => wire !== owner);
    await next.head();
    client.send('-last');
    expect(await next.take(10)).toBe('first-last');
    next.send(ok());
    expect((await client.message()).status).toBe(200);
  });

  it.each([
    [0, 1],
    [2, 3],
    [9, 4],
  ])('with retries: %i, tries %i of four upstreams, each once and in a stable order', async (retries, count) => {
    const { port, ids } = await startPool((wire) => wire.end(), { retries });
    for (const target of ['/1', '/2']) {
      const { body } = await ask(port, head(`GET ${target}`, KEY));
      expect(body).toBe('502 Bad Gateway: the upstream closed the connection early\n');
    }
    expect([ids('/1').length, new Set(ids('/1')).size]).toEqual([count, count]);
    expect(ids('/2')).toEqual(ids('/1'));
  });

  it('meets a stale pooled connection with a new one to the same upstream, but never repeats a POST', async () => {
    const held = [];
    const act = (wire, _attempt, { target }) => {
      if (wire.used) return wire.end();
      wire.used = true;
      if (target !== '/warm') return wire.send(ok());
      // Answering three at once leaves three connections in the pool.
      if (held.push(wire) === 3) for (const one of held) one.send(ok());
    };
    const { port, ids, attempts, proxy } = await startPool(act, { retries: 0, timeouts: { keepAlive: '1h' } });
    await Promise.all([1, 2, 3].map(() => ask(port, head('GET /warm', KEY))));
    const [owner] = ids('/warm');

    expect((await ask(port, withBody('PUT /put', 'body', KEY))).status).toBe(200);
    expect(ids('/put')).toEqual([owner, owner]);
    expect(attempts('/put')[1].body).toBe('body');
    expect(await proxy.metric('diverted_requests_total')).toBe(0);

    expect((await ask(port, withBody('POST /post', 'body', KEY))).status).toBe(502);
    expect(ids('/post')).toEqual([owner]);
  });

  it('marks no upstream down for a request that draws 500, or a close, from each', async () => {
    const failed = lines('HTTP/1.1 500 Internal Server Error', 'Content-Length: 0');
    const act = (wire, _attempt, { target }) => (target === '/500' ? wire.send(failed) : wire.end());
    const { port, proxy, ids } = await startPool(act, { health: { interval: '1h', fall: 1 }, allDown: 'reject' });
    for (let turn = 0; turn < 8; turn++) {
      expect((await ask(port, head('GET /500'))).status).toBe(500);
      expect((await ask(port, head('GET /close', `X-User: ${turn}`))).status).toBe(502);
    }
    expect([ids('/500').length, new Set(ids('/500')).size]).toEqual([8, 4]);
    expect(await proxy.metric('upstream_up')).toBe(4);
  });

  it('retries by the pool as it is now, not as it was when the request began', async () => {
    const seen = [];
    let waiting;
    const handle = (_incoming, wire, { id }) => {
      seen.push(id);
      if (seen.length === 1) waiting = wire;
      else if (id === 'added') wire.send(ok());
      else wire.end();
    };
    const upstreams = await Promise.all(['a', 'b', 'c', 'added'].map((id) => rawUpstream(id, handle)));
    const proxy = await serve(configFor(upstreams.slice(0, 3)));
    const answer = ask(proxy.port, head('GET /', KEY));
    await until(() => waiting);

    const [owner] = seen;
    const [drained, , added] = upstreams.filter(({ id }) => id !== owner);
    const kept = upstreams.find(({ id }) => id === owner);
    await proxy.reload(configFor([kept, { ...drained.entry, drain: true }, added]));
    waiting.end();
    expect((await answer).status).toBe(200);
    expect(seen).toEqual([owner, 'added']);
  });
});
