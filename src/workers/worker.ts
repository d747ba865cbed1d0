// A worker's entry point. It relays by the views that the primary sends, and node:cluster ends it when the primary ends.
import type { PinConfig } from '../config/affinity-schema.js';
import { Relay } from '../relay/relay.js';
import { Router } from '../routing/router.js';
import { CachedPins } from '../state/cached-pins.js';
import { createLog } from '../telemetry/log.js';
import { Queue } from '../util/async.js';
import { capYoungGeneration } from '../util/heap.js';
import { Stalls } from '../util/stalls.js';
import { Channel, type Port } from './channel.js';
import { takeCounts } from './counts.js';
import { RemoteKeeper } from './keepers.js';
import { KeyBatch } from './key-batch.js';
import type { PrimaryCalls, WorkerCalls } from './protocol.js';

const REPORT_MS = 250;
/** While the primary is this many messages behind, keys go uncounted, failed attempts are only counted, and pins are not waited for. */
const MOST_BEHIND = 1000;
const PIN_WAIT_MS = 2000;

const log = createLog('info');
const pins = new Map<string, CachedPins>();
const writes = new Map<string, number>();
const views = new Queue();
const stalls = new Stalls();
/** Set when a request has waited in vain, until the primary is heard from. */
let primaryStalled = false;

const router: Router = new Router({
  keysOf: (pool) => new KeyBatch((triples) => primary.backlog < MOST_BEHIND && primary.tell('keys', pool, triples)),
  onFailedAttempt: (pool, id, attempt) =>
    primary.backlog < MOST_BEHIND && primary.tell('failedAttempt', pool, id, attempt),
  visitsOf: (pool) => ({
    claim: (visitor, offered, spread) =>
      primaryAnswers()
        ? primary.ask(PIN_WAIT_MS, 'visit', pool, visitor, offered, spread).catch(() => noteStall() ?? offered)
        : offered,
    answered: (visitor) => primaryAnswers() && primary.tell('visited', pool, visitor),
  }),
  catchUp: async () =>
    (primaryAnswers() && (await primary.ask(2 * PIN_WAIT_MS + redisWait(), 'catchUp').catch(noteStall))) === true,
  keeperOf: (pool) => new RemoteKeeper(pool, () => primary, writes),
  pinsOf(pool, config) {
    const cache = pins.get(pool) ?? createPins(pool, config);
    pins.set(pool, cache);
    cache.configure(config);
    return cache;
  },
});
const relay = new Relay(router, log, Number(process.argv[2]));

const primary: Channel<PrimaryCalls, WorkerCalls> = new Channel<PrimaryCalls, WorkerCalls>(process as Port, {
  apply: (view) =>
    views.run(async () => {
      log.level = view.config.log.level;
      await router.apply(view);
      for (const pool of pins.keys()) if (!view.config.pools[pool]?.affinity?.pin) pins.delete(pool);
      report();
    }),
  collect: report,
  accept(index, socket) {
    socket.allowHalfOpen = true;
    relay.accept(index, socket);
    primary.tell('accepted', relay.full);
  },
  ping() {},
  ticketKey: (key) => relay.useTicketKey(key),
  memoryElsewhere(bytes) {
    relay.memoryElsewhere = bytes;
  },
  drain: () => relay.drain(),
  close: (grace) => relay.close(grace).finally(report),
  moved: (pool, digest, id) => pins.get(pool)?.moved(digest, id),
});

function primaryAnswers(): boolean {
  return !primaryStalled && primary.backlog < MOST_BEHIND;
}

function noteStall(): undefined {
  primaryStalled = true;
}

/** A move waits for the pin, for the heartbeat that carries it, and for one that shows that it was heard. */
function redisWait(): number {
  return 5 * (router.snapshot.config.redis?.timeout ?? 0);
}

function createPins(pool: string, config: PinConfig): CachedPins {
  return new CachedPins(config, {
    get available(): boolean {
      return primaryAnswers();
    },
    get stale(): boolean {
      return stalls.recent;
    },
    send: (requests) => primary.ask(PIN_WAIT_MS + redisWait(), 'pin', pool, requests).catch(() => noteStall() ?? []),
  });
}

function report(): void {
  if (!router.started || primary.backlog >= MOST_BEHIND) return;
  for (const { counters } of router.snapshot.pools.values()) (counters.keys as KeyBatch).flush();
  if ([...router.snapshot.pools.values()].some(({ keeper }) => keeper)) primary.tell('writing', [...writes.keys()]);
  if (relay.limits.memory) primary.tell('resident', process.memoryUsage.rss());
  primary.tell('counts', takeCounts(router.snapshot, relay.counters), relay.full);
}

process.on('message', () => {
  if (!primaryStalled) return;
  primaryStalled = false;
  for (const cache of pins.values()) void cache.resync(false);
});
// A terminal or a supervisor signals the whole group, and it is for the primary to say what happens.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
process.on('disconnect', () => process.exit());
capYoungGeneration();
setInterval(() => {
  stalls.tick();
  report();
}, REPORT_MS);
primary.tell('hello');
