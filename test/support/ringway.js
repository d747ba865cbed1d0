// Runs the built command, as a user would.
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inject } from 'vitest';
import { stringify } from 'yaml';
import { request } from './client.js';
import { startProcess, tempFolder, until } from './system.js';

const BUILT = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
/** The copy that bundle.js makes, where vitest.config.js allows it. */
export const CLI = inject('unbundled') ? BUILT : (inject('bundledCli') ?? BUILT);
export const FAST_CHECKS = { interval: '30ms', timeout: '5s', rise: 1, fall: 2 };

/** A config with one pool, "app", keyed by X-User and unchecked unless `pool` says otherwise. */
export function configFor(upstreams, pool = {}, top = {}) {
  const listed = upstreams.map((one) => (one.entry ? one.entry : one));
  return {
    listen: '127.0.0.1:0',
    pools: { app: { key: { header: 'X-User' }, health: false, upstreams: listed, ...pool } },
    ...top,
    admin: { listen: '127.0.0.1:0', ...top.admin },
  };
}

export function writeConfig(config, file = join(tempFolder(), 'ringway.yaml')) {
  writeFileSync(`${file}.new`, typeof config === 'string' ? config : stringify(config));
  renameSync(`${file}.new`, file);
  return file;
}

/** Runs a command to its end. */
export async function ringway(args, { input = '', ...options } = {}) {
  const run = startProcess(process.execPath, [CLI, ...args], options);
  run.child.stdin.end(input);
  const code = await run.exited;
  return { code, stdout: run.stdout, stderr: run.stderr };
}

/** Starts `ringway serve` and waits until it is ready. `launcher` is a command that sets limits and then becomes it. */
export async function serve(
  config,
  { file = writeConfig(config), args = ['-c', file], launcher = [], cli = CLI, ...options } = {},
) {
  const [command, ...rest] = [...launcher, process.execPath, cli, 'serve', ...args];
  const run = startProcess(command, rest, options);
  const logs = (msg) => {
    const lines = run.stdout.split('\n').slice(0, -1);
    return lines.map((line) => JSON.parse(line)).filter((line) => msg === undefined || line.msg === msg);
  };
  const ready = await until(() => {
    if (run.child.exitCode !== null) throw new Error(`ringway exited: ${run.stderr}${run.stdout}`);
    return logs('ready')[0];
  });
  const portOf = (address) => address && Number(address.split(':').at(-1));
  const [ports, adminPort] = [ready.listen.map(portOf), portOf(ready.admin)];
  const metrics = async () => (await request(adminPort, { path: '/metrics' })).body;
  const reloads = () => logs('reloaded').length + logs('reload failed').length;
  return Object.assign(run, {
    file,
    ports,
    port: ports[0],
    adminPort,
    logs,
    metrics,
    metric: async (name, labels) => sumOf(await metrics(), name, labels),
    /** Writes a changed config, and waits until it has been taken up or refused. */
    async reload(next) {
      const before = reloads();
      writeConfig(next, file);
      run.child.kill('SIGHUP');
      await until(() => reloads() > before);
    },
  });
}

/** The sum of the series of `ringway_<name>` that have these labels, or undefined if there is none. */
export function sumOf(text, name, labels = {}) {
  const wanted = Object.entries(labels).map(([label, value]) => `${label}=${JSON.stringify(String(value))}`);
  const lines = text.split('\n').filter((line) => line.split(/[{ ]/)[0] === `ringway_${name}`);
  const values = lines
    .filter((line) => wanted.every((pair) => line.includes(pair)))
    .map((line) => line.split(' ').at(-1));
  return values.length === 0 ? undefined : values.reduce((sum, value) => sum + Number(value), 0);
}
