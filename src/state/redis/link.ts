import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import type { Cluster, Redis } from 'ioredis';
import type { RedisConfig } from '../../config/redis-schema.js';
import type { Logger } from '../../telemetry/log.js';
import { within } from '../../util/async.js';
import { messageOf } from '../../util/errors.js';
import { type Client, connect, patienceOf } from './connect.js';
import { slotOf } from './slots.js';

export type { Client };

const MOST_FAILURES = 3;
const MAX_IN_FLIGHT = 20_000;
const SEEK_MS = 1000;
const REFUSAL = /\b(OOM|READONLY|NOREPLICAS|MISCONF)\b/;
const VAGUE = /^(?:Connection is closed|Failed to refresh slots)/;
const MESSAGES = {
  away: 'redis is down; going on from local state',
  refusing: 'redis takes no writes; pins are still read',
};

/** What is wrong with one server. */
interface Trouble {
  /** A key that leads to it, or to its successor. */
  key: string;
  /** In a row. */
  failures: number;
  refusal?: string;
  probing?: boolean;
}

/**
 * A connection to Redis that never throws and never waits long. A server that has failed a few times is not asked again
 * until it passes a probe. Each node of a Cluster is judged by itself.
 */
export class RedisLink {
  client: Client;
  /** Called when a server has passed its probe. */
  onRecovery = (): void => {};
  /** Called when a server is found to be away or to refuse writes, however briefly. */
  onTrouble = (): void => {};
  readonly #config: RedisConfig;
  readonly #log: Logger;
  /** By node. A lone server has the empty name, as has a Cluster whose nodes are not known. */
  readonly #troubles = new Map<string, Trouble>();
  readonly #reported = new Set<keyof typeof MESSAGES>();
  #inFlight = 0;
  /** Calls of `run` in a row that found their slot half moved. */
  #midMoves = 0;
  #closed = false;
  /** The client's first error since the last success. Later ones tend to be its consequences. */
  #cause: string | undefined;
  #reconnected: { promise: Promise<void>; resolve(): void } | undefined;
  #candidate: Client | undefined;
  #soughtAt = Number.NEGATIVE_INFINITY;

  constructor(config: RedisConfig, log: Logger) {
    this.#config = config;
    this.#log = log;
    this.client = this.#connect();
  }

  get prefix(): string {
    return this.#config.prefix;
  }

  /** Whether any server is worth asking. */
  get available(): boolean {
    return !this.#isAway('');
  }

  /** Whether every server answers and takes writes. */
  get well(): boolean {
    return [...this.#troubles].every(([node, { refusal }]) => refusal === undefined && !this.#isAway(node));
  }

  reaches(key: string): boolean {
    return !this.#isAway(this.#nodeOf(key)) && this.#midMoves < MOST_FAILURES;
  }

  /** Asks the server of `key` even if it is taken to be away. Gives undefined on any failure. */
  run<T>(key: string, call: (client: Client) => Promise<T>): Promise<T | undefined> {
    const connected = async (): Promise<T> => {
      if (this.client.status !== 'ready') throw new Error(this.#cause ?? 'not connected');
      try {
        const answer = await call(this.client);
        this.#midMoves = 0;
        return answer;
      } catch (error) {
        if (isMidMove(error) && ++this.#midMoves >= MOST_FAILURES) this.#report('away', messageOf(error));
        throw error;
      }
    };
    return this.#run(this.#nodeOf(key), key, 1, connected);
  }

  /** Sends one command for each key. Those whose server is away or fails have no result. */
  async runEach<T>(
    keys: readonly string[],
    call: (client: Client, key: string, at: number) => Promise<T>,
  ): Promise<(T | undefined)[]> {
    const byNode = new Map<string, number[]>();
    for (const [at, key] of keys.entries()) {
      const node = this.#nodeOf(key);
      if (!this.#isAway(node) && !byNode.get(node)?.push(at)) byNode.set(node, [at]);
    }
    const results = Array<T | undefined>(keys.length).fill(undefined);
    const runs = [...byNode].map(async ([node, places]) => {
      const send = (): Promise<T[]> => Promise.all(places.map((at) => call(this.client, keys[at], at)));
      // A connection that was merely reset is back in a moment, and the wait costs less than a wrong guess.
      const patiently = (): Promise<T[]> =>
        send().catch((error) => (this.client.status === 'ready' ? Promise.reject(error) : this.#whenBack().then(send)));
      const answers = await this.#run(node, keys[places[0]], places.length, patiently);
      for (const [index, answer] of answers?.entries() ?? []) results[places[index]] = answer;
    });
    await Promise.all(runs);
    return results;
  }

  /** The server of `key` answers, but has refused a write. */
  refused(key: string, cause: string): void {
    this.#troubleOf(this.#nodeOf(key), key).refusal = cause;
    this.#report('refusing', cause);
  }

  /** Tries each server that is in trouble, with a write that changes nothing. Call it regularly. */
  probe(): void {
    for (const [node, trouble] of this.client.status === 'ready' ? this.#troubles : []) {
      if (trouble.probing || (trouble.refusal === undefined && !this.#isAway(node))) continue;
      trouble.probing = true;
      void this.#probe(node, trouble).finally(() => {
        trouble.probing = false;
      });
    }
  }

  /** All is well, for the first time or again. */
  markUp(): void {
    this.#log.info('redis is up');
    this.#reported.clear();
  }

  close(): void {
    this.#closed = true;
    this.client.disconnect();
    this.#candidate?.disconnect();
    this.#wake();
  }

  #connect(): Client {
    const client = connect(this.#config);
    const note = (error: unknown): void => {
      if (this.#cause === undefined || VAGUE.test(this.#cause)) this.#cause = messageOf(error);
      // The client would go on in database 0.
      if ((error as { command?: { name: string } }).command?.name === 'select') client.disconnect(true);
    };
    (client as Redis).on('error', note).on('node error', note);
    (client as Redis).on('ready', () => {
      this.#wake();
      this.probe();
    });
    // A Cluster's client hides why it cannot ask for the slots. Another connection to the node tells.
    (client as Cluster).on('+node', (node: Redis) => {
      if (client.status === 'ready' || !VAGUE.test(this.#cause ?? '')) return;
      const trial = node.duplicate({ retryStrategy: null }).on('error', note);
      const end = (): void => trial.disconnect();
      trial.connect().then(end, end);
    });
    return client;
  }

  #nodeOf(key: string): string {
    const { client } = this;
    return (this.#config.cluster && client.status === 'ready' && (client as Cluster).slots[slotOf(key)]?.[0]) || '';
  }

  #isAway(node: string): boolean {
    return (this.#troubles.get(node)?.failures ?? 0) >= MOST_FAILURES;
  }

  #troubleOf(node: string, key: string): Trouble {
    const trouble = this.#troubles.get(node) ?? { key, failures: 0 };
    this.#troubles.set(node, trouble);
    return trouble;
  }

  async #run<T>(node: string, key: string, commands: number, call: () => Promise<T>): Promise<T | undefined> {
    if (this.#closed || this.#inFlight + commands > MAX_IN_FLIGHT) return undefined;
    const { timeout } = this.#config;
    this.#inFlight += commands;
    try {
      const answer = call().finally(() => {
        this.#inFlight -= commands;
      });
      // If this process was the one that stalled, the answer is waiting to be read.
      const result = (await within(timeout, answer)) ?? (await Promise.race([answer, setImmediate(undefined)]));
      if (result === undefined) throw new Error(`no answer within ${timeout} ms`);
      const trouble = this.#troubles.get(node);
      if (trouble !== undefined && !this.#isAway(node)) trouble.failures = 0;
      this.#cause = undefined;
      return result;
    } catch (error) {
      if (isMidMove(error) || ++this.#troubleOf(node, key).failures < MOST_FAILURES) return undefined;
      this.#report('away', messageOf(error));
      this.#wake();
      return undefined;
    }
  }

  async #probe(node: string, trouble: Trouble): Promise<void> {
    const { key } = trouble;
    const refusal = await this.#run(node, key, 1, () => refusalOf(this.client, key));
    if (refusal === undefined) return;
    const wasAway = this.#isAway(node);
    this.#troubles.delete(node);
    if (refusal !== '') this.refused(key, refusal);
    if (wasAway || refusal === '') this.onRecovery();
    if (refusal.includes('READONLY') && !this.#config.cluster) void this.#seekMaster(key);
  }

  /** A demoted master keeps its connections. This one serves reads until a new one has led to a server that writes. */
  async #seekMaster(key: string): Promise<void> {
    if (this.#closed || this.#candidate || performance.now() - this.#soughtAt < SEEK_MS) return;
    const candidate = this.#connect();
    this.#candidate = candidate;
    const asked = once(candidate, 'ready').then(() => refusalOf(candidate, key));
    const writes = (await within(patienceOf(this.#config), asked).catch(() => undefined)) === '' && !this.#closed;
    const spare = writes ? this.client : candidate;
    if (writes) this.client = candidate;
    // What is on its way there may still be answered.
    await within(this.#config.timeout, spare.ping()).catch(() => {});
    spare.disconnect();
    this.#candidate = undefined;
    this.#soughtAt = performance.now();
  }

  #whenBack(): Promise<void> {
    if (!this.available || this.#closed) return Promise.resolve();
    if (this.#reconnected === undefined) {
      let resolve = (): void => {};
      const promise = new Promise<void>((settle) => {
        resolve = settle;
      });
      this.#reconnected = { promise, resolve };
    }
    return this.#reconnected.promise;
  }

  #wake(): void {
    this.#reconnected?.resolve();
    this.#reconnected = undefined;
  }

  #report(kind: keyof typeof MESSAGES, cause: string): void {
    this.onTrouble();
    if (this.#closed || this.#reported.has(kind)) return;
    this.#reported.add(kind);
    const { password, url, sentinel } = this.#config;
    // A server that does not know a command quotes its arguments back.
    const clean = [password, url?.password, sentinel?.password].reduce<string>(
      (text, secret) => (secret ? text.replaceAll(secret, '***') : text),
      this.client.status === 'ready' ? cause : (this.#cause ?? cause),
    );
    this.#log.warn({ cause: clean.replace(/, with args.*/s, '').slice(0, 300) }, MESSAGES[kind]);
  }
}

/** Whether a Cluster is moving the command's slot. That is no fault of the node. */
export function isMidMove(error: unknown): boolean {
  // After TRYAGAIN the client asks any node, so its last answer may be a redirection.
  return /\b(TRYAGAIN|MOVED|ASK) /.test(messageOf(error));
}

/** Why the server takes no writes, or nothing. Setting no bytes neither makes a key nor changes one. */
async function refusalOf(client: Client, key: string): Promise<string> {
  try {
    await client.setrange(key, 0, '');
    return '';
  } catch (error) {
    const message = messageOf(error);
    if (message.includes('WRONGTYPE')) return '';
    if (REFUSAL.test(message)) return message;
    throw error;
  }
}
