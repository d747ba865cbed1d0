// Place keys, then see what another node would cost before adding it.
import { HashRing, planRebalance } from 'ringway';

const ring = new HashRing(['a', 'b', 'c']);
console.log(`user-1: ${ring.getReplicas('user-1', 2).join(', then ')}`);

const keys = Array.from({ length: 20 }, (_, index) => `user-${index}`);
const plan = planRebalance(ring, [...ring.nodes, 'd'], { keys });
console.log(`adding d moves ${(plan.moved * 100).toFixed(1)}% of all keys`);
for (const { key, from, to } of plan.moves) console.log(`MOVE ${key} FROM ${from} TO ${to}`);
