// Settings for pools in which a key names a stored object.
import type { z } from 'zod';
import { duration, integer, oneOrMore, section, token } from './values.js';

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

type ReplicasConfig = z.output<typeof replicasSchema>;
type HandoffConfig = z.output<typeof handoffSchema>;

export function missStatuses(pool: { replicas?: ReplicasConfig; handoff?: HandoffConfig }): readonly number[] {
  return pool.handoff?.miss ?? pool.replicas?.miss ?? [404];
}
