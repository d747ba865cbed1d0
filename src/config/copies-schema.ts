// Settings for pools in which a key names a stored object.
import { z } from 'zod';
import { ValueError } from './address.js';
import { size } from './limits-schema.js';
import { checked, choice, duration, integer, matching, oneOrMore, secret, section, token, urlPath } from './values.js';

export const statuses = oneOrMore(integer(200, 599), 'a status code');
const methods = oneOrMore(
  token.transform((text) => text.toUpperCase()),
  'a method',
);

export const replicasSchema = section({
  count: integer(1, 16).describe('How many upstreams hold each object.'),
  writeQuorum: integer(1, 16).optional().describe('Successes before the client is answered. Defaults to a majority.'),
  readQuorum: integer(1, 16).prefault(1).describe('How many replicas a read asks. The newest answer wins.'),
  writeMethods: methods.prefault(['PUT', 'DELETE', 'PURGE']).describe('Methods that go to every replica.'),
  miss: statuses.prefault(404).describe('Statuses that mean the object is not there.'),
  version: token.prefault('Last-Modified').describe('The response field that says which copy is newest.'),
  stallTimeout: duration()
    .prefault('2s')
    .describe('How long one replica may hold up a write that the others could finish.'),
}).transform((replicas) => ({ ...replicas, writeQuorum: replicas.writeQuorum ?? Math.floor(replicas.count / 2) + 1 }));

export const handoffSchema = section({
  window: duration().describe('How long after a rebalance a miss is tried at the previous owner.'),
  miss: statuses
    .optional()
    .describe('Statuses that mean the object is not there. Defaults to those of replicas, or 404.'),
});

const list = z.union([choice(['autoindex', 'webdav']), section({ lines: urlPath })], {
  error: 'expected autoindex, webdav or { lines: /path }',
});

/** These say what is asked for, or keep a copy whole and safe. */
export const RESERVED_FIELDS = /^(content-(length|range)|transfer-encoding|connection|expect|range|if-.*)$/i;

const headers = z.record(z.string(), secret(0), { error: 'expected a map of field names to values' }).transform(
  checked((fields: Record<string, string>) => {
    for (const [name, value] of Object.entries(fields)) {
      if (!token.safeParse(name).success) throw new ValueError(`"${name.slice(0, 80)}" is not a field name`);
      if (RESERVED_FIELDS.test(name)) throw new ValueError(`${name} cannot be set, since copies depend on it`);
      if (!/^[\t -~]*$/.test(value)) throw new ValueError(`the value of ${name} must be one line of ASCII`);
    }
    return Object.fromEntries(Object.entries(fields).map(([name, value]) => [name.toLowerCase(), value]));
  }),
);

export const rebalancerSchema = section({
  list: list.describe('How a store names what it holds: autoindex, webdav or { lines: /path }.'),
  rate: size('100MB/s', '1kB', '/s').prefault('100MB/s').describe('For all copies together.'),
  host: matching(/^[\w.:[\]-]+$/, 'a host name')
    .optional()
    .describe("Host to send. Defaults to each store's address."),
  headers: headers.prefault({}).describe('Fields to send with every request.'),
  sweep: duration('100ms')
    .optional()
    .describe(
      'Time between sweeps when nothing has changed. Defaults to 100 times what the last took, and 15s at least.',
    ),
});

export type RebalancerConfig = z.output<typeof rebalancerSchema>;
type ReplicasConfig = z.output<typeof replicasSchema>;
type HandoffConfig = z.output<typeof handoffSchema>;

/** In lower case. */
export function versionField(pool: { replicas?: ReplicasConfig }): string {
  return (pool.replicas?.version ?? 'Last-Modified').toLowerCase();
}

export function missStatuses(pool: { replicas?: ReplicasConfig; handoff?: HandoffConfig }): readonly number[] {
  return pool.handoff?.miss ?? pool.replicas?.miss ?? [404];
}
