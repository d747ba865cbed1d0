// Compiled, never run: what a TypeScript user of the package writes.
import { createServer } from 'node:http';
import { ConfigError, createMiddleware, HashRing, type Move, planRebalance, startProxy } from 'ringway';

const ring = new HashRing(['a', { id: 'b', weight: 2 }], { algorithm: 'maglev' });
export const moves: Move[] | undefined = planRebalance(ring, ['a'], { keys: ['k'] }).moves;
const pools = { app: { key: { cookie: 'sid' }, upstreams: ['127.0.0.1:9001'] } };
const sticky = createMiddleware({ pools });
createServer(sticky).on('upgrade', sticky.upgrade);
export const addresses: readonly string[] = (await startProxy({ listen: 0, pools })).addresses;
export const line: number | undefined = new ConfigError('file', []).problems[0].line;

// @ts-expect-error an empty ring has no owner
export const owner: string = ring.getNode('k');
// @ts-expect-error there is no such algorithm
new HashRing([], { algorithm: 'random' });
// @ts-expect-error the host's server sets the limits
createMiddleware({ pools, limits: {} });
