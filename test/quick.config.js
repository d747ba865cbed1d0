// What `npm run test:quick` runs: the tests that need no outside program and take little time.
import { defineConfig } from 'vitest/config';
import { COMMON } from '../vitest.config.js';

const FILES = [
  '{pipeline,routing}/*',
  'contract/{connections,fields,held,requests,responses,routes,tunnels}',
  'config/{combinations,errors,forms}',
  'http/{caching,edits,forward,scanner}',
  'placement/{diff,ring,vectors}',
  'library/middleware',
  'package/layers',
  'replication/handoff',
  'sessions/cookie',
];

export default defineConfig({
  test: { ...COMMON, include: FILES.map((name) => `test/${name}.test.js`), isolate: false, maxWorkers: 2 },
});
