// A file state on a disk that is full, hangs or has lost bytes, and on paths that it must not use.
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Store } from '../../src/state/file/store.js';
import { startProcess, tempFolder, until } from '../support/system.js';
import { copyOf, dataFile, digests, newPath, openFile, restart, smallDisk } from './files.js';
import { PINS, rebalance, votes } from './states.js';

const FAILED = 'the state file cannot be written';
const MENDED = 'the state file is written again';
const DAMAGED = 'the state file was damaged, and some of it is lost';

function missing(state, all, id, config = PINS) {
  const pins = state.pins('app', config);
  return all.filter((one) => pins.peek(one) !== id).length;
}

/** Tries the path in another process, and gives what went wrong. */
async function openElsewhere(path, first = '') {
  const script = `
    import { FileState } from '${new URL('../../dist/state/file/file-state.js', import.meta.url)}';
    ${first};
    await FileState.open(${JSON.stringify(path)}, console).catch((error) => console.log(error.message));`;
  const run = startProcess(process.execPath, ['--input-type=module', '-e', script]);
  await run.exited;
  return run.stdout + run.stderr;
}

it.each(['.', 'data', 'data/LOCK'])('everything is written again when %s is removed', async (part) => {
  const all = digests(20_000);
  const config = { ...PINS, max: 30_000 };
  let state = await openFile(newPath());
  state.announce({ votes: votes(['a']) });
  for (const one of all) state.pins('app', config).put(one, 'a');
  await state.drain('app', 'a', true);
  state.record(rebalance('f'));
  state = await restart(state);
  state.pins('app', config);
  await state.sync();
  fs.rmSync(join(state.path, part), { recursive: true });
  await expect.poll(() => state.logged).toEqual([FAILED, MENDED]);
  expect(await openElsewhere(state.path)).toContain('another instance is using it');
  const later = await openFile(copyOf(state.path));
  expect([missing(later, all, 'a', config), later.isDrained('app', 'a'), later.logged]).toEqual([0, true, []]);
  expect([later.history, later.past.former]).toMatchObject([[rebalance('f')], [{ report: { votes: votes(['a']) } }]]);
});

it('does not write a record again that was deleted while its removed folder was being made', async () => {
  const state = await openFile(newPath());
  const swap = (ledger, name, from = '', to = '') => ledger.swap({ name, from, to, shelf: 'owed', durable: to !== '' });
  const here = state.ledger('app');
  for (const name of ['closed', 'open']) await swap(here, name, '', 'entry');
  const { iterator } = ClassicLevel.prototype;
  const reading = vi.spyOn(ClassicLevel.prototype, 'iterator').mockImplementationOnce(function (options) {
    void swap(here, 'closed', 'entry');
    return iterator.call(this, options);
  });
  onTestFinished(() => reading.mockRestore());
  fs.rmSync(state.path, { recursive: true });
  await expect.poll(() => state.logged).toEqual([FAILED, MENDED]);
  const later = (await restart(state)).ledger('app');
  expect([(await swap(later, 'closed')).text, (await swap(later, 'open')).text]).toEqual(['', 'entry']);
});

describe('a full disk', () => {
  async function filled(skip) {
    const disk = smallDisk(skip);
    const state = await openFile(disk.path);
    const [before, during] = [digests(5000, 'before'), digests(4000, 'during')];
    for (const one of before) state.pins('app', PINS).put(one, 'a');
    state.announce({ votes: votes(['a']) });
    await state.drain('app', 'a', true);
    disk.fill();
    for (const one of during) state.pins('app', PINS).put(one, 'b');
    expect(await state.sync()).toBe(false);
    return { disk, state, before, during };
  }

  it('changes nothing in memory, and everything is written once there is room', async ({ skip }) => {
    const { disk, state, before, during } = await filled(skip);
    const files = fs.readdirSync(state.path, { recursive: true });
    for (const one of before) state.pins('app', PINS).put(one, 'c');
    state.record(rebalance('f'));
    state.announce({ votes: votes(['b']) });
    for (let tries = 0; tries < 10; tries++) expect(await state.drain('app', 'b', true)).toBe(false);
    expect([state.isDrained('app', 'b'), state.fileUp, state.logged]).toEqual([true, false, [FAILED]]);
    expect(fs.readdirSync(state.path, { recursive: true })).toEqual(files);
    expect(await openElsewhere(state.path)).toContain('another instance is using it');

    disk.free();
    await until(() => state.fileUp && !fs.existsSync(join(state.path, 'behind')));
    expect(state.logged).toEqual([FAILED, MENDED]);
    const later = await openFile(copyOf(state.path));
    expect([missing(later, before, 'c'), missing(later, during, 'b'), later.logged]).toEqual([0, 0, []]);
    expect([later.isDrained('app', 'b'), later.history]).toEqual([true, [rebalance('f')]]);
    expect(later.past).toMatchObject({ ...state.past, former: [{ report: { votes: votes(['b']) } }] });
  });

  it('does not prevent a start, which knows that something is missing', async ({ skip }) => {
    let { disk, state, before } = await filled(skip);
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 10_000 });
    onTestFinished(() => vi.useRealTimers());
    for (let starts = 0; starts < 3; starts++) {
      await state.close();
      disk.fill();
      const stoppedAt = Date.now();
      state = await openFile(state.path);
      expect([missing(state, before, 'a'), state.isDrained('app', 'a')]).toEqual([0, true]);
      expect(state.past.beganEmpty).toBe(false);
      if (starts === 0) expect(Math.min(state.past.since, state.past.former[0].endedAt) >= stoppedAt).toBe(true);
    }
  });

  it('is named when the state cannot even be created', async ({ skip }) => {
    const disk = smallDisk(skip);
    disk.fill();
    await expect(openFile(disk.path)).rejects.toThrow('the disk is full');
    disk.free();
    expect((await openFile(disk.path)).past.beganEmpty).toBe(true);
  });
});

it('a disk that hangs holds nobody up for long, and gets everything when it wakes', async () => {
  const state = await openFile(newPath());
  const write = Store.prototype.write;
  let wake;
  const hung = vi.spyOn(Store.prototype, 'write').mockImplementationOnce(async function (batch) {
    await new Promise((resolve) => (wake = resolve));
    return write.call(this, batch);
  });
  onTestFinished(() => hung.mockRestore());
  expect(await Promise.all([state.drain('app', 'a', true), state.sync()])).toEqual([false, false]);
  const [all, config] = [digests(100_000), { ...PINS, max: 1000 }];
  const pins = state.pins('app', config);
  for (const one of all) pins.put(one, 'a');
  await until(() => !state.fileUp);
  expect([state.isDrained('app', 'a'), hung.mock.calls.length]).toEqual([true, 1]);
  wake();
  await until(() => state.fileUp);
  const later = await restart(state);
  expect([missing(later, all.slice(-1000), 'a', config), later.isDrained('app', 'a')]).toEqual([0, true]);
  expect(state.logged).toEqual([FAILED, MENDED]);
});

it('a write that keeps failing does not grow, and does not undo what came after it', async () => {
  const state = await openFile(newPath());
  const sizes = new Set();
  const failing = vi.spyOn(Store.prototype, 'write').mockImplementation(async (batch) => {
    sizes.add(batch.size);
    state.announce({ votes: votes(['new']) });
    throw new Error('I/O error');
  });
  onTestFinished(() => failing.mockRestore());
  state.announce({ votes: votes(['old']) });
  for (const one of digests(5)) {
    state.pins('app', PINS).put(one, 'a');
    expect(await state.sync()).toBe(false);
  }
  expect(sizes.size).toBe(1);
  failing.mockRestore();
  const later = await restart(state);
  expect([later.past.former[0].report.votes, missing(later, digests(5), 'a')]).toEqual([votes(['new']), 0]);
});

it('LevelDB is opened again now and then, or its manifest would grow with every compaction', async () => {
  const store = new Store(tempFolder());
  await store.open();
  onTestFinished(() => store.close());
  const compact = vi.spyOn(ClassicLevel.prototype, 'compactRange');
  onTestFinished(() => compact.mockRestore());
  while (compact.mock.calls.length < 60) await store.write(new Map([['key', Buffer.alloc(70_000)]]));
  expect(new Set(compact.mock.contexts).size).toBeGreaterThan(1);
});

describe('damage', () => {
  /** Each step moves every pin, and drains the upstream of its number. */
  async function written(steps, count) {
    const [state, all] = [await openFile(newPath()), digests(count)];
    for (let step = 0; step < steps; step++) {
      for (const one of all) state.pins('app', PINS).put(one, `${step}`);
      await state.drain('app', `${step}`, true);
    }
    await state.close();
    return { path: state.path, all };
  }

  it('a tail torn anywhere leaves the writes before it, whole, and more can follow', async () => {
    const { path, all } = await written(6, 3);
    const { size } = fs.statSync(dataFile(path, /\.log$/));
    const reached = [];
    for (let length = 0; length < size + 47; length += 47) {
      const copy = copyOf(path);
      fs.truncateSync(dataFile(copy, /\.log$/), Math.min(length, size - 1));
      if (length % 2) fs.appendFileSync(dataFile(copy, /\.log$/), Buffer.alloc(100, length % 3 && 0xa5));
      let state = await openFile(copy);
      await state.drain('app', 'new', true);
      state = await restart(state);
      const steps = [0, 1, 2, 3, 4, 5].filter((step) => state.isDrained('app', `${step}`)).length;
      expect(missing(state, all, steps === 0 ? undefined : `${steps - 1}`)).toBe(0);
      expect(state.isDrained('app', 'new')).toBe(true);
      reached.push(steps);
      await state.close();
    }
    expect(reached).toEqual(reached.toSorted());
    expect(new Set(reached).size).toBe(7);
  });

  const overwrite = (file) => {
    const bytes = fs.readFileSync(file);
    fs.writeFileSync(file, bytes.fill(7, bytes.length >> 1, (bytes.length >> 1) + 8));
  };
  const halve = (file) => fs.truncateSync(file, fs.statSync(file).size >> 1);
  it.for([
    ['a log with changed bytes', /\.log$/, overwrite, 0],
    ['a table with changed bytes', /\.ldb$/, overwrite, 0],
    ['half a table', /\.ldb$/, halve, 1000],
    ['a missing table', /\.ldb$/, fs.rmSync, 1000],
    ['a manifest with changed bytes', /^MANIFEST/, overwrite, 0],
    ['an empty CURRENT', /^CURRENT/, fs.truncateSync, 0],
    ['no CURRENT', /^CURRENT/, fs.rmSync, 0],
  ])('%s is reported once, and the past begins anew', async ([, pattern, spoil, lost]) => {
    const { path, all } = await written(5, 1000);
    // A start turns the log into a table.
    if (!pattern.test('.log')) await (await openFile(path)).close();
    spoil(dataFile(path, pattern));
    const spoiltAt = Date.now();
    const state = await openFile(path);
    expect([state.logged, state.past.beganEmpty, state.past.since >= spoiltAt]).toEqual([[DAMAGED], false, true]);
    expect(missing(state, all, '4')).toBe(lost);
    expect(await state.drain('app', 'new', true)).toBe(true);
    const later = await restart(state);
    expect([later.logged, later.past.since, later.isDrained('app', 'new')]).toEqual([[], state.past.since, true]);
  });

  it('to the lock costs nothing', async () => {
    const { path, all } = await written(1, 3);
    halve(dataFile(path, /^MANIFEST/, 'lock'));
    const state = await openFile(path);
    expect([missing(state, all, '0'), state.logged]).toEqual([0, []]);
  });
});

describe('the path', () => {
  const contents = (folder) =>
    fs.readdirSync(folder, { recursive: true }).map((name) => {
      const stats = fs.lstatSync(join(folder, name));
      const bytes = stats.isFile() ? fs.readFileSync(join(folder, name)) : '';
      return [name, stats.mode, stats.mtimeMs, createHash('sha1').update(bytes).digest('hex')];
    });
  const holding = (name) => (path) => {
    fs.mkdirSync(path);
    fs.writeFileSync(join(path, name), '');
  };

  it.for([
    ['it is a file', (path) => fs.writeFileSync(path, 'listen: 80\n')],
    ['it holds "000003.log", and is not', holding('000003.log')],
    ['it has format version 2, and this release reads 1', holding('ringway-state-v2')],
    ['it is a link to nothing', (path) => fs.symlinkSync('nothing', path)],
  ])('is refused untouched when %s', async ([cause, make]) => {
    const path = newPath();
    make(path);
    const before = contents(dirname(path));
    await expect(openFile(path)).rejects.toThrow(`state.file: cannot use ${path}: ${cause}`);
    expect(contents(dirname(path))).toEqual(before);
  });

  it('needs a parent, and permission', async () => {
    const path = newPath();
    await expect(openFile(join(path, 'below'))).rejects.toThrow(`the folder ${path} does not exist`);
    fs.mkdirSync(path, 0o555);
    expect(await openElsewhere(path, 'if (process.getuid() === 0) process.setuid(65534)')).toBe(
      `state.file: cannot use ${path}: permission denied\n`,
    );
  });

  it('may be a new volume', async () => {
    const path = tempFolder();
    fs.mkdirSync(join(path, 'lost+found'));
    expect((await openFile(path)).past.beganEmpty).toBe(true);
  });

  it('is private', async () => {
    const { path } = await restart(await openFile(newPath()));
    const modes = ['', ...fs.readdirSync(path, { recursive: true })].map((name) => fs.statSync(join(path, name)).mode);
    expect(new Set(modes)).toEqual(new Set([0o40700, 0o100600]));
  });

  it('takes one writer, under any name and in any process', async () => {
    const state = await openFile(newPath());
    const link = newPath();
    fs.symlinkSync(state.path, link);
    for (const path of [state.path, link]) await expect(openFile(path)).rejects.toThrow('another instance is using it');
    expect(await openElsewhere(link)).toContain('another instance is using it');
    expect(await state.drain('app', 'a', true)).toBe(true);
    const later = await restart(state);
    expect([later.isDrained('app', 'a'), later.logged]).toEqual([true, []]);
  });
});
