// Version 1 of the state file. Every later release must open these records, so they never change.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { ClassicLevel } from 'classic-level';
import { expect, it, onTestFinished, vi } from 'vitest';
import { newPath, openFile } from './files.js';
import { digest, rebalance, votes } from './states.js';

const AT = 1_800_000_000_000;
const PINS = { ttl: 80_000, max: 10 };
const block = (hex, ids) => Buffer.concat([Buffer.from(hex.replaceAll(' ', ''), 'hex'), Buffer.from(ids)]);
const [ABC, EMPTY] = ['ba7816bf8f01cfea414140de5dae2223', 'e3b0c44298fc1c149afbf4c8996fb924'];
/** AT + 10,050 as a float. */
const LATEST = '002074c785317a42';

const RECORDS = {
  alive: `{"run":1,"at":${AT},"stopped":true}`,
  drains: '["app a"]',
  'history/0': JSON.stringify({ number: 0, rebalance: rebalance('f') }),
  past: `{"since":${AT},"beganEmpty":true,"former":[]}`,
  'pins/app/000000000000': block(`${LATEST} 02000000 ${EMPTY} 0000 00000000 ${ABC} 0100 00000000`, '["a","é"]'),
  'report/1/state': '[]',
  'report/1/votes': '[{"pool":"app","up":["a"],"down":[],"unchecked":[]}]',
};

function sealed(records) {
  const sum = Buffer.alloc(4);
  const entries = Object.entries(records).map(([key, value]) => {
    const crc = Buffer.alloc(4);
    crc.writeUInt32LE(crc32(Buffer.concat([Buffer.from(key), Buffer.from(value)])));
    sum.writeInt32LE(sum.readInt32LE() ^ crc.readInt32LE());
    return [key, Buffer.concat([crc, Buffer.from(value)])];
  });
  return [...entries, ['sum', sum]];
}

function stopClocks(now) {
  vi.useFakeTimers({ toFake: ['Date', 'performance'], now });
  onTestFinished(() => vi.useRealTimers());
}

it('writes version 1', async () => {
  stopClocks(AT);
  const state = await openFile(newPath());
  state.pins('app', PINS).put(digest(''), 'a');
  state.pins('app', PINS).put(digest('abc'), 'é');
  state.announce({ votes: votes(['a']), state: [] });
  state.record(rebalance('f'));
  await state.drain('app', 'a', true);
  await state.close();
  const level = new ClassicLevel(join(state.path, 'data'), { valueEncoding: 'hex' });
  onTestFinished(() => level.close());
  expect(await level.iterator().all()).toEqual(sealed(RECORDS).map(([key, value]) => [key, value.toString('hex')]));
});

it('reads version 1', async () => {
  stopClocks(AT + 5000);
  const path = newPath();
  mkdirSync(path);
  writeFileSync(join(path, 'ringway-state-v1'), '');
  const level = new ClassicLevel(join(path, 'data'), { valueEncoding: 'buffer' });
  const records = {
    ...RECORDS,
    'pins/app/00000000000a': block(`${LATEST} 01000000 ${EMPTY} ffff 00000000`, '[]'),
    'pins/old/000000000001': block(`${LATEST} 01000000 ${ABC} 0000 a0860100`, '["a"]'),
    'of a later release': 'is ignored',
  };
  await level.batch(sealed(records).map(([key, value]) => ({ type: 'put', key, value })));
  await level.close();

  const state = await openFile(path);
  expect(['abc', ''].map((key) => state.pins('app', PINS).peek(digest(key)))).toEqual(['é', undefined]);
  expect(state.pins('old', PINS).peek(digest('abc'))).toBeUndefined();
  expect([state.isDrained('app', 'a'), state.history, state.logged]).toEqual([true, [rebalance('f')], []]);
  const former = [{ endedAt: AT, report: { votes: votes(['a']), state: [] } }];
  expect(state.past).toEqual({ former, since: AT, beganEmpty: true });
});
