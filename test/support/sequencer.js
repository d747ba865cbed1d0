// Without the timings of an earlier run, vitest starts with the largest files. The slowest are among the smallest.
import { BaseSequencer } from 'vitest/node';

/** Those that compute alternate with those that wait, so that both cores are in use and neither is crowded. */
const FIRST = [
  'package/image',
  'fleet/out-of-step',
  'resources/memory',
  'rebalancer/state',
  'package/install',
  'fleet/drains',
  'rebalancer/returns',
  'endurance/session-checker',
  'discovery/departed',
  'resources/log',
  'fleet/agreement',
  'fleet/redis-faults',
  'helm/running',
  'endurance/fuzz',
  'resources/descriptors',
  'sessions/farm',
  'tls/handshakes',
];

function rankOf({ moduleId, project }) {
  const at = FIRST.findIndex((name) => moduleId.endsWith(`/test/${name}.test.js`));
  if (at >= 0) return at;
  // A process is only used again if the next file can share it, so those files stay together.
  return FIRST.length + Number(!project.config.isolate);
}

export class SlowestFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).sort((one, other) => rankOf(one) - rankOf(other));
  }
}
