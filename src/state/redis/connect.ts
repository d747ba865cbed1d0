import { isIP } from 'node:net';
import { type ConnectionOptions, checkServerIdentity } from 'node:tls';
import { Cluster, Redis, type RedisOptions } from 'ioredis';
import type { RedisConfig } from '../../config/redis-schema.js';
import { connectionOptions } from '../../config/tls-schema.js';
import { SCRIPTS, type Scripted } from './scripts.js';

export type Client = (Redis | Cluster) & Scripted;

export function patienceOf({ timeout }: RedisConfig): number {
  return Math.max(2000, 2 * timeout);
}

export function connect(config: RedisConfig): Client {
  return clientFor(config) as Client;
}

function clientFor(config: RedisConfig): Redis | Cluster {
  const { url, sentinel, cluster, username, password, db, tls } = config;
  const secure =
    tls || url?.secure
      ? { ...(url && !isIP(url.host) && { servername: url.host }), ...connectionOptions(tls) }
      : undefined;
  const retry = (attempt: number): number => Math.min(attempt * 100, 1000);
  const patience = patienceOf(config);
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
  const shared = { enableOfflineQueue: false, scripts: SCRIPTS };
  if (cluster)
    return new Cluster(cluster, {
      ...shared,
      redisOptions: { ...node, tls: secure && { ...secure, checkServerIdentity: identityCheck(cluster) } },
      // The client would connect to a name's address, and the certificate would be checked against that.
      dnsLookup: (name, done) => done(null, name),
      clusterRetryStrategy: retry,
      slotsRefreshInterval: 5000,
      maxRedirections: 4,
      retryDelayOnTryAgain: 10,
      // It asks any node, and starts over if that one is lost.
      enableReadyCheck: false,
      // A pipeline fails whole when one of its slots has moved.
      enableAutoPipelining: false,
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
    enableAutoPipelining: true,
  });
}

/** A Cluster may name its nodes by address. Such a node passes if its certificate is good for a name in the config. */
function identityCheck(nodes: readonly { host: string }[]): ConnectionOptions['checkServerIdentity'] {
  return (host, certificate) => {
    const error = checkServerIdentity(host, certificate);
    const named = isIP(host) && nodes.some((node) => !isIP(node.host) && !checkServerIdentity(node.host, certificate));
    return named ? undefined : error;
  };
}
