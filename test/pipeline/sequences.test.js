// One pipeline between two sides that do whatever they are allowed to, in seeded order.
import { pino } from 'pino';
import { expect, it, onTestFinished } from 'vitest';
import { randomFrom } from '../../loadtest/random.js';
import { validateConfig } from '../../src/config/validate.js';
import { Controller } from '../../src/control/controller.js';
import { latin1 } from '../../src/http/bytes.js';
import { RequestHead } from '../../src/http/request-head.js';
import { responseHeadOf } from '../../src/http/response-head.js';
import { Logins } from '../../src/pipeline/logins.js';
import { Pipeline } from '../../src/pipeline/pipeline.js';
import { Client } from '../../src/routing/client.js';
import { openState } from '../../src/state/open.js';
import { Counters } from '../../src/telemetry/counters.js';
import { RequestLog } from '../../src/telemetry/request-log.js';
import { NEVER } from '../../src/util/clock.js';

const sum = (numbers) => [...numbers].reduce((total, one) => total + one, 0);
const errorOf = (code) => Object.assign(new Error(code), { code });
const UNREACHABLE = {
  ECONNREFUSED: 'refused',
  EAGAIN: 'busy',
  ETIMEDOUT: 'timeout',
  EPROTO: 'broken',
  EMFILE: 'shortage',
};

class FakeLink {
  answered = false;
  deadline = NEVER;
  /** What it has been sent, once that has begun, and what it has given. */
  body = undefined;
  given = undefined;

  constructor(upstream, reused, random) {
    Object.assign(this, { upstream, reused, open: reused });
    const whileOpen =
      (act) =>
      (...args) => {
        expect([this.open, this.fate, this.ended]).toEqual([true, undefined, undefined]);
        act(...args);
      };
    this.writer = {
      head: whileOpen(() => (this.body = '')),
      data: whileOpen((bytes, start, end) => (this.body += bytes.toString('latin1', start, end))),
      end: whileOpen(() => (this.ended = true)),
      flush: () => !random.oneIn(4),
      whenSent: (callback) => (this.onSent = callback),
    };
  }

  attach(user) {
    this.user = user;
  }

  pause() {
    this.paused = true;
  }

  resume() {
    this.paused = false;
  }

  destroy() {
    this.fate ??= 'destroyed';
  }
}

/** Plays one request to its end. Returns what happened, and the outcomes that its attempts must have reported. */
function play(random, host, pipeline, request, client) {
  const method = random.pick(['GET', 'PUT', 'POST']);
  const text = `${method} / HTTP/1.1\r\nHost: a\r\n${method === 'GET' ? '' : 'Transfer-Encoding: chunked\r\n'}\r\n`;
  request.head.read(latin1(text), 0, text.length);
  Object.assign(client, { status: undefined, body: '', fate: undefined, behind: false });
  const [links, outcomes] = [[], []];
  let [uploaded, uploading] = ['', method !== 'GET'];
  host.connections = {
    connect(upstream, _request, _keepAlive, fresh) {
      // A stale connection is no outcome.
      if (fresh) expect([outcomes.pop(), links.at(-1).reused]).toEqual([`${upstream.id} broken`, true]);
      if (random.oneIn(30)) return void outcomes.push(`${upstream.id} shortage`);
      links.push(new FakeLink(upstream, !fresh && random.oneIn(3), random));
      return links.at(-1);
    },
    release: (link) => (link.fate = 'released'),
  };
  const fault = (link, kind, outcome, error) => {
    outcomes.push(`${link.upstream.id} ${outcome}`);
    link.destroy();
    link.user.onFault(kind, error);
  };
  const leave = (link, act) => {
    if (link?.given !== undefined) outcomes.push(`${link.upstream.id} answered`);
    act();
  };

  pipeline.begin();
  if (!uploading) pipeline.endRequest('');
  pipeline.start();
  while (client.fate === undefined) {
    const link = links.findLast(({ fate }) => fate === undefined);
    const events = [];
    const may = (condition, weight, event) => condition && events.push(...Array(weight).fill(event));
    const sends = uploading && !pipeline.upload.held;
    may(sends, 8, () => {
      const piece = String(random.below(10)).repeat(random.pick([1, 100, 40_000]));
      uploaded += piece;
      pipeline.write(latin1(piece), 0, piece.length);
      pipeline.flushRequest();
    });
    may(sends, 6, () => {
      uploading = false;
      pipeline.endRequest('');
      pipeline.flushRequest();
    });
    may(client.behind, 8, () => {
      client.behind = false;
      pipeline.resumeResponse();
    });
    may(!link.open, 8, () => {
      link.open = true;
      link.user.onOpen();
    });
    may(!link.open, 5, () => {
      const code = random.pick(Object.keys(UNREACHABLE));
      fault(link, 'unreachable', UNREACHABLE[code], errorOf(code));
    });
    may(link.onSent, 8, () => {
      const { onSent } = link;
      link.onSent = undefined;
      onSent();
    });
    const reads = link.open && !link.paused;
    may(reads && link.given === undefined, 5, () => {
      Object.assign(link, { answered: true, given: '' });
      link.user.onHead(responseHeadOf('HTTP/1.1 200 OK\r\n\r\n'));
      link.user.onRead();
    });
    may(reads && link.given !== undefined, 6, () => {
      const piece = String(random.below(1000));
      link.given += piece;
      link.user.data(latin1(piece), 0, piece.length);
      link.user.onRead();
    });
    may(reads && link.given !== undefined, 6, () => {
      outcomes.push(`${link.upstream.id} answered`);
      link.complete = true;
      link.user.onComplete('', true);
    });
    may(reads, 2, () => fault(link, 'closed', 'broken'));
    may(link.deadline !== NEVER, 1, () => {
      const waitsForClient = link.given !== undefined && uploading && !link.onSent;
      fault(link, 'timeout', waitsForClient ? 'answered' : 'timeout');
    });
    // Somebody must be able to go on, and whoever is waited for must have a deadline.
    expect(link.deadline !== NEVER || pipeline.upload.due || client.behind).toBe(true);
    may(uploading && random.oneIn(3), 1, () => leave(link, () => pipeline.refuse(400, 'malformed')));
    may(random.oneIn(3), 1, () => {
      client.fate = 'left';
      leave(link, () => pipeline.cancel());
    });
    random.pick(events)();
  }
  return { method, uploaded, uploading, links, outcomes };
}

it.each([1, 2, 3, 4])('answers, counts and cleans up each request exactly once, with seed %i', async (seed) => {
  const [random, log] = [randomFrom(`pipeline ${seed}`), pino({ level: 'silent' })];
  const controller = new Controller(await openState(undefined, log), log);
  onTestFinished(() => controller.close());
  const upstreams = ['a', 'b', 'c'].map((id, at) => ({ id, address: `127.0.0.1:${at + 1}` }));
  await controller.apply(validateConfig({ listen: 0, pools: { app: { key: 'path', health: false, upstreams } } }));
  const { router } = controller;
  const { counters } = router.snapshot.pools.get('app');
  const host = {
    router,
    counters: new Counters(),
    log: new RequestLog(log),
    downloadTimeout: () => 1,
    onShortage() {},
  };
  const request = {
    head: new RequestHead(),
    logins: new Logins(),
    client: new Client('192.0.2.1', false, router.snapshot.forwarding),
  };
  const inOrder =
    (begun, act) =>
    (...args) => {
      expect([client.fate, client.status !== undefined]).toEqual([undefined, begun]);
      act(...args);
    };
  const client = {
    head: inOrder(false, ({ status }) => (client.status = status)),
    data: inOrder(true, (bytes, start, end) => (client.body += bytes.toString('latin1', start, end))),
    flush() {
      client.behind ||= random.oneIn(4);
      return !client.behind;
    },
    end: inOrder(true, () => (client.fate = 'whole')),
    abort: inOrder(true, () => (client.fate = 'cut')),
    resumeRequest() {},
  };
  const pipeline = new Pipeline(host, request, client);
  const [expected, endings] = [{}, new Set()];

  for (let count = 1; count <= 400; count++) {
    const { method, uploaded, uploading, links, outcomes } = play(random, host, pipeline, request, client);
    const written = links.filter(({ body }) => body !== undefined);
    if (method === 'POST') expect(written.length).toBeLessThan(2);
    for (const { body, ended } of written) expect(ended ? uploaded === body : uploaded.startsWith(body)).toBe(true);
    for (const { fate, complete } of links) expect(fate).toBe(complete && !uploading ? 'released' : 'destroyed');
    if (client.status === 200)
      expect([client.body, client.fate === 'whole']).toEqual([links.at(-1).given, links.at(-1).complete === true]);
    endings.add(`${client.status} ${client.fate}`);

    const all = [...counters.upstreams.values(), counters.unserved, host.counters];
    expect([sum(all.flatMap(({ statuses }) => [...statuses.values()])), sum(counters.durations)]).toEqual([
      count,
      count,
    ]);
    expect([counters, ...all].filter(({ inFlight }) => inFlight !== 0)).toEqual([]);
    for (const outcome of outcomes) expected[outcome] = (expected[outcome] ?? 0) + 1;
    const reported = [...counters.upstreams].flatMap(([id, one]) =>
      Object.entries(one.outcomes).flatMap(([outcome, times]) => (times > 0 ? [[`${id} ${outcome}`, times]] : [])),
    );
    expect(Object.fromEntries(reported)).toEqual(expected);
  }
  const wanted = [
    '200 whole',
    '200 cut',
    '200 left',
    '400 whole',
    '502 whole',
    '503 whole',
    '504 whole',
    'undefined left',
  ];
  expect([...endings].sort()).toEqual(wanted.sort());
});
