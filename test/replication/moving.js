import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { vi } from 'vitest';
import { migrateCommand } from '../../src/cli/migrate.js';
import { configFor, writeConfig } from '../support/ringway.js';
import { startStores } from '../support/stores.js';
import { tempFolder } from '../support/system.js';

export const VERSIONED = { replicas: { count: 1, version: 'X-Version' } };
export const fileOf = (stores, pool) => writeConfig(configFor(stores, { key: 'path', ...pool }));
export const store = ({ objects }, path, content, version = '') =>
  objects.set(path, { bytes: Buffer.from(content), version });
export const contents = ({ objects }) =>
  Object.fromEntries([...objects].map(([path, { bytes }]) => [path, String(bytes)]));

export function withKeys(list) {
  const file = join(tempFolder(), 'keys.txt');
  writeFileSync(file, list.join('\n'));
  return ['--keys', file];
}

/** Runs `ringway migrate` in this process, one at a time. */
export async function migrate(...args) {
  const output = { stdout: '', stderr: '' };
  const onto =
    (name, end = '') =>
    (text) => {
      output[name] += text + end;
      return true;
    };
  const spies = [
    vi.spyOn(process.stdout, 'write').mockImplementation(onto('stdout')),
    vi.spyOn(console, 'error').mockImplementation(onto('stderr', '\n')),
  ];
  try {
    await migrateCommand()
      .exitOverride()
      .configureOutput({ writeErr() {} })
      .parseAsync(args, { from: 'user' });
    return { code: process.exitCode ?? 0, ...output };
  } catch (error) {
    return { code: 1, ...output, stderr: `${output.stderr}ringway: ${error.message}\n` };
  } finally {
    process.exitCode = undefined;
    for (const spy of spies) spy.mockRestore();
  }
}

/** The JSON, with the exit code. */
export async function reportOf(...args) {
  const { code, stdout, stderr } = await migrate(...args, '--json');
  if (!stdout) throw new Error(stderr);
  return { code, ...JSON.parse(stdout) };
}

/** Every key moves from `count` replicas to one other upstream. */
export async function moving(count = 1, pool = {}) {
  const [target, ...sources] = await startStores(count + 1);
  const files = [fileOf(sources, { ...pool, replicas: { ...pool.replicas, count } }), fileOf([target], pool)];
  const run = (list, ...flags) => migrate(...files, ...withKeys(list), ...flags);
  const report = (list, ...flags) => reportOf(...files, ...withKeys(list), ...flags);
  return { target, sources, source: sources[0], files, run, report };
}
