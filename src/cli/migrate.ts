import { isDeepStrictEqual } from 'node:util';
import { Command, InvalidArgumentError, Option } from 'commander';
import { missStatuses } from '../config/copies-schema.js';
import { describeKey } from '../config/key-schema.js';
import { parseSize } from '../config/limits-schema.js';
import type { UpstreamConfig } from '../config/pool-schema.js';
import { duration } from '../config/values.js';
import { Copier } from '../migrate/copier.js';
import { type Locator, locatorFor } from '../migrate/locator.js';
import { Migration } from '../migrate/migration.js';
import { findMoves, holdersIn, type Move } from '../migrate/moves.js';
import { showProgress } from '../migrate/progress.js';
import { messageOf } from '../util/errors.js';
import { printable } from '../util/text.js';
import { readAllKeys } from './key-file.js';
import { choosePair, layoutOfPool, loadPoolsWithTls, pairPools } from './pools.js';
import { print, printJson, shown, wholeNumber } from './print.js';

interface Flags {
  readonly keys: string;
  readonly pool?: string;
  readonly path?: string;
  readonly host?: string;
  readonly header?: readonly string[];
  readonly rate: number;
  readonly concurrency: number;
  readonly timeout: number;
  readonly dryRun?: boolean;
  readonly json?: boolean;
}

const MAX_CONCURRENCY = 256;
const HELP = `
Examples:
  ringway migrate live.yaml next.yaml --keys keys.txt --dry-run
  ringway migrate live.yaml next.yaml --keys keys.txt --rate 20MB/s
  ringway migrate live.yaml next.yaml --keys ids.txt --path '/objects/{key}'`;

export function migrateCommand(): Command {
  return new Command('migrate')
    .description('copy objects to the upstreams that a change of config gives them')
    .argument('<old>', 'the config under which the objects were stored')
    .argument('<new>', 'the config under which they are to be found')
    .requiredOption('--keys <file>', 'the keys of the objects; - for standard input')
    .option('--pool <name>', 'the pool, if there are several')
    .option('--path <template>', "where an object is, unless the pool's key is path or uri", parseTemplate)
    .option('--host <name>', "the Host to send, instead of each upstream's address", parseHost)
    .option('--header <field>', 'send "Name: value" too; repeatable', (one, all: string[] = []) => [...all, one])
    .addOption(new Option('--rate <rate>', 'for all copies together').argParser(parseRate).default(1e8, '100MB/s'))
    .option('--concurrency <n>', 'objects copied at once', parseConcurrency, 8)
    .addOption(new Option('--timeout <time>', 'silence allowed').argParser(parseTimeout).default(30_000, '30s'))
    .option('--dry-run', 'print "COPY key FROM a,b TO c" for the keys that move, and send nothing')
    .option('--json', 'print JSON')
    .addHelpText('after', HELP)
    .action(migrate);
}

async function migrate(oldFile: string, newFile: string, flags: Flags): Promise<void> {
  const pairs = pairPools(await loadPoolsWithTls(oldFile), await loadPoolsWithTls(newFile));
  const { name: pool, old, next } = choosePair(pairs, flags.pool);
  if (!isDeepStrictEqual(old.key, next.key)) {
    const change = `from ${describeKey(old.key)} to ${describeKey(next.key)}`;
    throw new Error(`the key of pool ${pool} changes ${change}, so one list of keys cannot describe both`);
  }
  const locate = locatorFor(next.key[0], { ...flags, header: parseFields(flags.header ?? []) });
  const keys = new Set(await readAllKeys(flags.keys));
  checkKeys(keys, locate);
  const moves = findMoves(holdersIn(old, layoutOfPool(old)), holdersIn(next, layoutOfPool(next)), keys);
  const totals = { pool, keys: keys.size, moved: moves.length };
  const heading = `pool ${printable(pool)}: ${moves.length} of ${keys.size} keys move`;
  if (flags.dryRun) return printMoves(moves, totals, heading, flags.json);

  const miss = [...missStatuses(old), ...missStatuses(next)];
  const copier = new Copier({ ...flags, miss, version: next.replicas?.version });
  const migration = new Migration(copier, locate);
  const sent = (): string => `${(copier.bytes / 1e6).toFixed(1)} MB sent`;
  const hideProgress = showProgress(moves.length, () => ({
    done: migration.keysDone,
    note: `keys, ${sent()}, ${migration.failed.length} failed`,
  }));
  await migration.run(moves, flags.concurrency);
  hideProgress();
  copier.close();

  const { copied, present, failed } = migration;
  const absent = [...migration.absent];
  if (failed.length > 0) process.exitCode = 1;
  if (moves.length > 0 && absent.length === moves.length) {
    console.error('ringway: no object was found; check the keys, --path and --host');
  }
  if (flags.json) return printJson({ ...totals, copied, present, bytes: copier.bytes, absent, failed });
  for (const { key, to, error } of failed) console.error(printable(`FAILED ${key} TO ${to}: ${error}`));
  await print([
    ...absent.map((key) => `ABSENT ${shown(key)}`),
    `${heading}; ${copied} copied, ${present} already there, ${absent.length} absent, ${failed.length} failed; ${sent()}`,
  ]);
}

/** A wrong file is refused before anything is sent. */
function checkKeys(keys: Iterable<string>, locate: Locator): void {
  for (const key of keys) {
    try {
      locate(key);
    } catch (error) {
      throw new Error(`key "${key.slice(0, 80)}": ${messageOf(error)}`);
    }
  }
}

function printMoves(moves: readonly Move[], totals: object, heading: string, json?: boolean): Promise<void> {
  const ids = (upstreams: readonly UpstreamConfig[]): string[] => upstreams.map(({ id }) => id);
  const listed = moves.map(({ key, from, to }) => ({ key, from: ids(from), to: ids(to) }));
  if (json) return printJson({ ...totals, moves: listed });
  return print([...listed.map(({ key, from, to }) => `COPY ${shown(key)} FROM ${from} TO ${to}`), heading]);
}

/** Not a flag's parser, whose errors would quote a value that may be a secret. */
function parseFields(lines: readonly string[]): Record<string, string> {
  return Object.fromEntries(
    lines.map((line) => {
      const [, name, value] = /^([\w!#$%&'*+.^`|~-]+):([\t -~]*)$/.exec(line) ?? [];
      if (!name) throw new Error('--header takes "Name: value", in ASCII');
      if (/^(content-length|transfer-encoding|if-none-match)$/i.test(name)) {
        throw new Error(`--header cannot set ${name}, which keeps copies whole and safe`);
      }
      return [name.toLowerCase(), value.trim()];
    }),
  );
}

function parseTemplate(text: string): string {
  if (/^\/[!"$-~]*$/.test(text) && !/[{}]/.test(text.replaceAll('{key}', ''))) return text;
  throw new InvalidArgumentError('Expected a path such as /objects/{key}.');
}

function parseHost(text: string): string {
  if (/^[\w.:[\]-]+$/.test(text)) return text;
  throw new InvalidArgumentError('Expected a host name.');
}

function parseRate(text: string): number {
  const rate = parseSize(text.replace(/\/s$/, '')) ?? 0;
  if (rate >= 1000) return rate;
  throw new InvalidArgumentError('Expected bytes a second from 1kB/s, with a unit, as in 500kB/s, 20MiB/s or 1GB/s.');
}

function parseConcurrency(text: string): number {
  if (wholeNumber(text) <= MAX_CONCURRENCY) return Number(text);
  throw new InvalidArgumentError(`Expected at most ${MAX_CONCURRENCY}.`);
}

function parseTimeout(text: string): number {
  const { data, error } = duration().safeParse(text);
  if (error) throw new InvalidArgumentError(`${error.issues[0].message}.`);
  return data;
}
