import { z } from 'zod';
import { parseEndpoint, ValueError } from './address.js';
import { clientTls } from './tls-schema.js';
import { duration, integer, matching, name, oneOrMore, scalar, secret, section } from './values.js';

const nodes = (port: number) =>
  oneOrMore(
    scalar('host:port', (text) => parseEndpoint(text, port)),
    'host:port',
  );

/** Its errors never quote the text, which may hold a password. */
const url = scalar('a redis:// or rediss:// URL', (text) => {
  try {
    const { protocol, hostname, port, username, password, pathname, search, hash } = new URL(text);
    if (!/^rediss?:$/.test(protocol) || !hostname || !/^\/?\d*$/.test(pathname) || search || hash) throw new Error();
    return {
      host: hostname.replace(/^\[|\]$/g, ''),
      port: Number(port || 6379),
      secure: protocol === 'rediss:',
      username: decodeURIComponent(username) || undefined,
      password: decodeURIComponent(password) || undefined,
      db: Number(pathname.slice(1)),
    };
  } catch {
    throw new ValueError(
      'expected redis://[user:password@]host[:port][/db] or rediss://; percent-encode the password, or use "password"',
    );
  }
});

const sentinel = section({
  name: name.describe("The master's name."),
  nodes: nodes(26_379).describe('The Sentinels.'),
  username: name.optional(),
  password: secret(1).optional().describe("The Sentinels' own password."),
});

export const redisSchema = section({
  url: url.optional().describe('A single server: redis://host:port/db, or rediss:// for TLS.'),
  sentinel: sentinel.optional().describe('A master found through Sentinel.'),
  cluster: nodes(6379).optional().describe('Some nodes of a Redis Cluster.'),
  username: name.optional(),
  password: secret(1).optional(),
  db: integer(0, 1000).optional(),
  tls: clientTls.optional().describe('Turns TLS on.'),
  prefix: matching(/^[\w.:-]{1,64}$/, 'a prefix of letters, digits and _.:-')
    .prefault('ringway')
    .describe('Proxies with one prefix form one fleet.'),
  timeout: duration('10ms', '10s').prefault('500ms').describe('The longest that a request waits for Redis.'),
}).check(
  z.refine(
    (redis) => [redis.url, redis.sentinel, redis.cluster].filter(Boolean).length === 1,
    'give exactly one of "url", "sentinel" and "cluster"',
  ),
  z.refine((redis) => !(redis.cluster && redis.db), 'a Cluster has only database 0'),
);

export type RedisConfig = z.output<typeof redisSchema>;
