// Writes config/grafana/ringway.json, and the chart's copy.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildDashboard } from './dashboard.js';

const cwd = fileURLToPath(new URL('../..', import.meta.url));
const file = 'config/grafana/ringway.json';
writeFileSync(`${cwd}${file}`, JSON.stringify(buildDashboard(), null, 2));
execFileSync('npx', ['--no', 'biome', 'format', '--write', file], { cwd, stdio: 'inherit' });
await import('../chart-files.js');
