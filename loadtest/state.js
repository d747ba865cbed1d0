// How long a state file of a million pins takes to load, its size, and what it costs a request and the event loop.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { program } from 'commander';
import { openState } from '../dist/state/open.js';
import { wholeNumber } from './options.js';
import { describeMachine, formatSpread, formatTable } from './output.js';
import { spread } from './statistics.js';

const IDS = Array.from({ length: 20 }, (_, index) => `10.0.0.${index}:8080`);
const PER_TURN = 500;

const options = program
  .description('Measures the load time and the size of a state file.')
  .option('--pins <count>', 'live pins', wholeNumber, 1_000_000)
  .option('--rounds <count>', 'loads of each file', wholeNumber, 5)
  .option('--json', 'print JSON')
  .parse()
  .opts();

const config = { ttl: 1_800_000, max: options.pins };
const log = { info() {}, warn: console.error, error: console.error };
const folder = mkdtempSync(join(tmpdir(), 'ringway-'));
const path = join(folder, 'state');
const digests = randomBytes(16 * options.pins);
const digest = (index) => digests.toString('latin1', index * 16, index * 16 + 16);

function megabytes() {
  const sizes = readdirSync(path, { recursive: true }).map((name) => statSync(join(path, name)).size);
  return sizes.reduce((sum, size) => sum + size, 0) / 1e6;
}

/** In a new process, from before the store's code is loaded until a pin can be found. */
function load() {
  const script = `
    import { openState } from '${new URL('../dist/state/open.js', import.meta.url)}';
    const start = performance.now();
    const state = await openState(undefined, console, ${JSON.stringify(path)});
    const { entries } = state.pins('app', ${JSON.stringify(config)});
    console.log(JSON.stringify({ ms: performance.now() - start, entries }));
    await state.close();`;
  const { ms, entries } = JSON.parse(execFileSync(process.execPath, ['--input-type=module', '-e', script]));
  if (entries !== options.pins) throw new Error(`${entries} of ${options.pins} pins were loaded`);
  return ms;
}

/** Gives a share of the keys a new holder, in a scattered order, and then measures the file. */
async function stage(name, share, turn) {
  const state = await openState(undefined, log, path);
  const pins = state.pins('app', config);
  const delay = monitorEventLoopDelay({ resolution: 1 });
  await setTimeout(10);
  delay.enable();
  for (let count = 0; count < options.pins * share; count++) {
    const index = (count * (turn === 0 ? 1 : 7919)) % options.pins;
    pins.put(digest(index), IDS[(index + turn) % IDS.length]);
    if (count % PER_TURN === 0) await setTimeout(1);
  }
  await setTimeout(3000);
  delay.disable();
  await state.close();
  const size = megabytes();
  return {
    name,
    megabytes: size,
    stallMs: delay.max / 1e6,
    loadMs: spread(Array.from({ length: options.rounds }, load)),
  };
}

/** Nanoseconds to find a pin and note its use. */
async function lookUp(file) {
  const state = await openState(undefined, log, file);
  const pins = state.pins('app', config);
  const some = Array.from({ length: Math.min(options.pins, 100_000) }, (_, index) => digest(index));
  for (const one of some) pins.put(one, IDS[0]);
  const times = Array.from({ length: 15 }, () => {
    const start = performance.now();
    for (const one of some) pins.peek(one);
    return ((performance.now() - start) * 1e6) / some.length;
  });
  await state.close();
  return spread(times);
}

try {
  const stages = [
    await stage('Each pin written once', 1, 0),
    await stage('95% moved: just before a rewrite', 0.95, 1),
    await stage('10% more moved: rewritten', 0.1, 2),
  ];
  const lookUpNs = { memory: await lookUp(), file: await lookUp(join(folder, 'other')) };
  if (options.json) {
    console.log(JSON.stringify({ machine: describeMachine(), pins: options.pins, stages, lookUpNs }));
  } else {
    const columns = {
      File: (one) => one.name,
      'Load, ms': (one) => formatSpread(one.loadMs, 0),
      'MB on disk': (one) => one.megabytes.toFixed(1),
      'Longest stall while writing, ms': (one) => one.stallMs.toFixed(0),
    };
    console.log(`${describeMachine()}\n${options.pins} pins\n`);
    console.log(formatTable(columns, stages));
    console.log(
      `\nA look-up, ns: ${formatSpread(lookUpNs.file, 0)}; with no file: ${formatSpread(lookUpNs.memory, 0)}`,
    );
  }
} finally {
  rmSync(folder, { recursive: true });
}
