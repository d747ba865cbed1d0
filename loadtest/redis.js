// What a fleet costs Redis, by Redis's own counters. The instances are real states, all in this process.
import { spawn } from 'node:child_process';
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { redisSchema } from '../dist/config/redis-schema.js';
import { openState } from '../dist/state/open.js';
import { findTool } from '../scripts/tools.js';
import { describeMachine, formatTable } from './output.js';

const REPLICAS = 100;
const UPSTREAMS = Array.from({ length: 50 }, (_, index) => `10.0.0.${index + 100}:3000`);
/** Ten million halved seven times, which fills Redis's hash tables to the same degree. */
const PINS = 78_125;
const SINGLES = 3000;
const PIN_CONFIG = { ttl: 1_800_000, max: PINS };

const digests = Array.from({ length: PINS }, (_, index) => hash('sha256', `key-${index}`, 'latin1').slice(0, 16));

async function until(what, condition) {
  for (const deadline = Date.now() + 20_000; !(await condition()); await sleep(50))
    if (Date.now() > deadline) throw new Error(`timed out waiting for ${what}`);
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function counters(client) {
  const text = await client.info('everything');
  const read = (name) => Number(new RegExp(`^${name}[:=]([\\d.]+)`, 'm').exec(text)?.[1] ?? 0);
  return {
    scripts: read('cmdstat_eval:calls') + read('cmdstat_evalsha:calls'),
    commands: read('total_commands_processed'),
    bytesIn: read('total_net_input_bytes'),
    bytesOut: read('total_net_output_bytes'),
    cpu: (read('used_cpu_sys') + read('used_cpu_user')) * 1e6,
    memory: read('used_memory'),
  };
}

/** How far each counter rises for one script that `work` runs. */
async function measure(client, name, work) {
  const before = await counters(client);
  await work();
  const after = await counters(client);
  const count = after.scripts - before.scripts;
  const rises = Object.keys(after).map((counter) => [counter, (after[counter] - before[counter]) / count]);
  return { name, count, ...Object.fromEntries(rises) };
}

async function run(client, open) {
  const stores = [await open(), await open()];
  const [first, second] = stores.map((store) => store.pins('app', PIN_CONFIG));
  const claim = (pins, index) => pins.claim(digests[index], UPSTREAMS[index % UPSTREAMS.length]);
  const oneByOne = async (pins) => {
    for (let index = 0; index < SINGLES; index++) await claim(pins, index);
  };
  const empty = await counters(client);
  const rows = [await measure(client, 'New pin', () => oneByOne(first))];
  rows.push(await measure(client, "Another instance's pin", () => oneByOne(second)));
  for (let at = SINGLES; at < PINS; at += 500)
    await Promise.all(digests.slice(at, at + 500).map((_, offset) => claim(first, at + offset)));
  // A resync sends every pin in the batches that refreshes use.
  rows.push(await measure(client, 'Refresh', () => first.resync(true)));
  if ((await client.dbsize()) < PINS) throw new Error('some pins were not stored');
  const perPin = ((await counters(client)).memory - empty.memory) / PINS;

  stores.push(...(await Promise.all(Array.from({ length: REPLICAS - stores.length }, open))));
  const votes = [{ pool: 'app', up: UPSTREAMS, down: [], unchecked: [] }];
  for (const store of stores)
    store.announce({ votes, state: [{ pool: 'app', fingerprint: '0123456789ab', draining: [] }] });
  await until('the instances to meet', () => stores.every(({ others }) => others.size === REPLICAS - 1));
  rows.push(await measure(client, `Heartbeat, ${REPLICAS} replicas`, () => sleep(4000)));

  const fixed = (field, digits) => (row) => row[field].toFixed(digits);
  const columns = {
    Operation: ({ name }) => name,
    Runs: fixed('count', 0),
    'Commands, with those in the script': fixed('commands', 1),
    'Bytes in': fixed('bytesIn', 0),
    'Bytes out': fixed('bytesOut', 0),
    'Redis CPU, µs': fixed('cpu', 1),
  };
  const [, version] = /redis_version:(\S+)/.exec(await client.info('server'));
  console.log(`${describeMachine()}, Redis ${version}\n\n${formatTable(columns, rows)}\n`);
  console.log(`Memory: ${perPin.toFixed(0)} bytes a pin. An instance's name has ${stores[0].id.length} characters.`);
}

const program = findTool('redis-server');
if (!program) throw new Error('redis-server is not installed');
const port = await freePort();
const server = spawn(program, ['--bind', '127.0.0.1', '--port', port, '--save', ''], { stdio: 'ignore' });
const client = new Redis({ host: '127.0.0.1', port, protocol: 2 }).on('error', () => {});
const opened = [];
try {
  await client.ping();
  const config = redisSchema.parse({ url: `redis://127.0.0.1:${port}`, timeout: '10s' });
  await run(client, async () => {
    const store = await openState(config, { info() {}, warn: console.error, error: console.error });
    opened.push(store);
    await until('Redis', () => store.up);
    return store;
  });
} finally {
  await Promise.all(opened.map((store) => store.close()));
  client.disconnect();
  server.kill();
}
