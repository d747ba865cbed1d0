// How long the relay stands still for the control plane's work, with 1,000 upstreams and 100,000 active keys.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import { describeMachine, formatSpread, formatTable } from './output.js';
import { applyLoad } from './relay/load.js';
import { startOrigin } from './relay/origin.js';
import { KEY_COOKIE } from './relay/request.js';
import { Rig } from './relay/rig.js';
import { WORKLOADS } from './relay/workloads.js';
import { spread } from './statistics.js';

const ROUNDS = 10;
const beside = (path) => fileURLToPath(new URL(path, import.meta.url));
const work = { ...WORKLOADS.small, upstreams: 1000, keys: 100_000, generator: 'wrk' };

const rig = new Rig();
const addresses = await startOrigin(rig, work);
const [port, adminPort, watchPort, sparePort] = [
  await rig.port(),
  await rig.port(),
  await rig.port(),
  await rig.port(),
];
const spare = createServer((socket) => socket.destroy());

/** The first upstream is there in every other round. `spare` is the one whose health changes. */
function configText(round) {
  const listed = addresses.slice(round % 2).map((address) => ({ id: `at-${address}`, address }));
  const upstreams = [...listed, { id: 'spare', address: `127.0.0.1:${sparePort}` }];
  const pool = { key: { cookie: KEY_COOKIE }, upstreams, health: { rise: 1, fall: 1 } };
  return stringify({ listen: `127.0.0.1:${port}`, admin: { listen: `127.0.0.1:${adminPort}` }, pools: { app: pool } });
}

const file = rig.write('ringway.yaml', configText(0));
process.env.WATCH_PORT = watchPort;
const command = ['node', '--import', beside('stalls/watch-loop.js'), beside('../dist/cli.js'), 'serve', '-c', file];
const pid = await rig.serve('proxy', port, { command, ready: /"msg":"ready"/ });

const admin = async (path) => (await fetch(`http://127.0.0.1:${adminPort}${path}`)).text();
const status = async () => JSON.parse(await admin('/api/status'));
const longestGap = async () => Number(await text(connect(watchPort, '127.0.0.1')));

async function untilTrue(condition, what) {
  for (const end = Date.now() + 120_000; !(await condition()); await sleep(200)) {
    if (Date.now() > end) throw new Error(`timed out waiting for ${what}`);
  }
}

async function rebalanceAfter(change) {
  const latest = () =>
    rig
      .outputOf(pid)
      .match(/.*"msg":"rebalance".*/g)
      ?.at(-1);
  const before = latest();
  await change();
  await untilTrue(() => latest() !== before, 'a rebalance');
}

const EVENTS = {
  'Nothing but health checks': () => sleep(1000),
  'A reload that adds or removes an upstream': (round) =>
    rebalanceAfter(() => writeFileSync(file, configText(round + 1))),
  'A health change': () =>
    rebalanceAfter(() => (spare.listening ? once(spare.close(), 'close') : spare.listen(sparePort, '127.0.0.1'))),
  'A scrape': () => admin('/metrics'),
};

await untilTrue(async () => {
  await applyLoad(rig, { work, url: `http://127.0.0.1:${port}`, seconds: 10 });
  return (await status()).pools[0].activeKeys >= work.keys;
}, 'the keys');

const rows = Object.keys(EVENTS).map((name) => ({ name, gaps: [] }));
for (let round = 0; round < ROUNDS; round++) {
  for (const { name, gaps } of rows) {
    await longestGap();
    await EVENTS[name](round);
    gaps.push(await longestGap());
  }
}
spare.close();
rig.close();
console.log(`${describeMachine()}; rounds: ${ROUNDS}\n`);
console.log(
  formatTable({ Event: ({ name }) => name, 'Longest stall, ms': ({ gaps }) => formatSpread(spread(gaps), 1) }, rows),
);
