import { isIP } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { Cluster, Redis, type RedisOptions } from 'ioredis';
import type { RedisConfig } from '../../config/redis-schema.js';
import { connectionOptions } from '../../config/tls-schema.js';
import type { Logger } from '../../telemetry/log.js';
import { within } from '../../util/async.js';
import { messageOf } from '../../util/errors.js';
import { SCRIPTS, type Scripted } from './scripts.js';

const MOST_FAILURES = 3;
const MAX_IN_FLIGHT = 20_000;

export type Client = (Redis | Cluster) & Scripted;

/** A connection to Redis that never throws, never waits long, and stops being asked once it has failed a few times. */
export class RedisLink {
  /** False until the first success. */
  up = false;
  readonly client: Client;
  readonly #config: RedisConfig;
  readonly #log: Logger;
  #failures = 0;
  #inFlight = 0;
  #reported = false;
  #closed = false;
  /** The client's first error since the last success. Later ones tend to be its consequences. */
  #cause: string | undefined;

  constructor(config: RedisConfig, log: Logger) {
    this.#config = config;
    this.#log = log;
    this.client = connect(config) as Client;
    const note = (error: unknown): void => {
      this.#cause ??= messageOf(error);
      // The client would go on in database 0.
      if ((error as { command?: { name: string } }).command?.name === 'select') this.client.disconnect(true);
    };
    (this.client as Redis).on('error', note).on('node error', note);
  }

  /** Gives undefined on any failure. `commands` is how many the call sends. */
  async run<T>(
    commands: number,
    call: (client: Client) => Promise<T>,
    timeout = this.#config.timeout,
  ): Promise<T | undefined> {
    if (this.#closed || this.#inFlight + commands > MAX_IN_FLIGHT) return undefined;
    if (this.client.status !== 'ready') return this.#fail(this.#cause ?? 'not connected');
    this.#inFlight += commands;
    try {
      const answer = call(this.client).finally(() => {
        this.#inFlight -= commands;
      });
      // If this process was the one that stalled, the answer is waiting to be read.
      const result = (await within(timeout, answer)) ?? (await Promise.race([answer, setImmediate(undefined)]));
      if (result === undefined) return this.#fail(`no answer within ${timeout} ms`);
      if (this.up) this.#failures = 0;
      this.#cause = undefined;
      return result;
    } catch (error) {
      return this.#fail(messageOf(error));
    }
  }

  /** The state has been in touch with every part of Redis that it needs. */
  markUp(): void {
    this.#log.info('redis is up');
    this.up = true;
    this.#failures = 0;
    this.#reported = false;
  }

  close(): void {
    this.#closed = true;
    this.client.disconnect();
  }

  #fail(cause: string): undefined {
    if (++this.#failures < MOST_FAILURES || this.#closed) return;
    this.up = false;
    if (this.#reported) return;
    this.#reported = true;
    const { password, url, sentinel } = this.#config;
    // A server that does not know a command quotes its arguments back.
    const clean = [password, url?.password, sentinel?.password].reduce<string>(
      (text, secret) => (secret ? text.replaceAll(secret, '***') : text),
      cause,
    );
    this.#log.warn(
      { cause: clean.replace(/, with args.*/s, '').slice(0, 300) },
      'redis is down; going on from local state',
    );
  }
}

function connect({ url, sentinel, cluster, username, password, db, tls, timeout }: RedisConfig): Redis | Cluster {
  const secure =
    tls || url?.secure
      ? { ...(url && !isIP(url.host) && { servername: url.host }), ...connectionOptions(tls) }
      : undefined;
  const retry = (attempt: number): number => Math.min(attempt * 100, 1000);
  const patience = Math.max(2000, 2 * timeout);
  const node = {
    username: username ?? url?.username,
    password: password ?? url?.password,
    tls: secure,
    protocol: 2,
    connectTimeout: patience,
    // A frozen server is left, with whatever was queued for it.
    socketTimeout: patience,
    commandTimeout: patience,
    disconnectTimeout: 100,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
  } satisfies RedisOptions;
  const shared = { enableOfflineQueue: false, enableAutoPipelining: true, scripts: SCRIPTS };
  if (cluster)
    return new Cluster(cluster, {
      ...shared,
      redisOptions: node,
      clusterRetryStrategy: retry,
      slotsRefreshInterval: 5000,
      maxRedirections: 4,
    });
  const where: RedisOptions = sentinel
    ? {
        name: sentinel.name,
        sentinels: sentinel.nodes.map((one) => ({ ...one })),
        sentinelUsername: sentinel.username,
        sentinelPassword: sentinel.password,
        sentinelRetryStrategy: retry,
        sentinelCommandTimeout: patience,
        failoverDetector: true,
        enableTLSForSentinelMode: secure !== undefined,
        sentinelTLS: secure,
      }
    : { host: url?.host, port: url?.port };
  return new Redis({
    ...node,
    ...shared,
    ...where,
    db: db ?? url?.db ?? 0,
    retryStrategy: retry,
    // A master that has been demoted keeps its connections.
    reconnectOnError: ({ message }) => message.includes('READONLY'),
  });
}
