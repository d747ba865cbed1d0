import { byId, fill } from './dom.js';
import type { Demo, Status } from './types.js';

export function showDemo({ demo }: Status, pool: string): void {
  byId('demo').hidden = pool !== demo?.pool && pool !== demo?.storePool;
  if (demo) fill(byId('demo-text'), invitation(demo, pool));
}

function invitation({ storePool, sending }: Demo, pool: string): string {
  if (pool === storePool)
    return 'Add or drain a store and watch objects move. One that is stopped comes back empty, and is refilled.';
  const traffic = sending ? 'Sample traffic is flowing.' : 'The sample traffic has ended.';
  return `${traffic} Add, stop or drain an upstream and watch what moves. The pool "${storePool}" moves stored objects too.`;
}
