import { z } from 'zod';
import { MAX_HISTORY } from '../memory-state.js';
import { KEEP_MS, SAME_CHANGE_MS, SILENCE_MS } from './format.js';

/**
 * Arguments: id, milliseconds to keep, and whom it may be taken from ("*" for anyone, "=ID", or ""). Returns the holder,
 * and 1 if it was taken from another. A value that is not an id counts as no pin. An empty id pins nothing.
 */
const PIN = `local h=redis.pcall('GET',KEYS[1])
if type(h)~='string' or #h==0 or #h>1200 or h:find('%c') then h=false end
if h and (h==ARGV[1] or (ARGV[3]~='*' and ARGV[3]~='='..h)) then redis.call('PEXPIRE',KEYS[1],ARGV[2]) return {h,0} end
if ARGV[1]=='' then return {'',0} end
redis.call('SET',KEYS[1],ARGV[1],'PX',ARGV[2]) return {ARGV[1],h and 1 or 0}`;

export interface Beat {
  readonly id: string;
  /** The epoch and version that this instance has read up to, and an epoch to use if Redis has none. */
  readonly epoch: string;
  readonly version: number;
  readonly newEpoch: string;
  /** Part and JSON. */
  readonly reports: [string, string][];
  readonly drains: [string, boolean][];
  /** Pool, the fingerprint that it led to, and JSON. */
  readonly history: [string, string, string][];
  readonly moves: string[];
  readonly leaving: boolean;
}

/** One round trip says that an instance is alive, sends what it has to say, and fetches what has changed. */
const HEARTBEAT = `
local meta, alive, reports, changed, drains, history, moves = unpack(KEYS)
for i, kind in ipairs({'hash', 'zset', 'hash', 'zset', 'hash', 'zset', 'zset'}) do
  local found = redis.call('TYPE', KEYS[i]).ok
  if found ~= kind and found ~= 'none' then redis.call('DEL', KEYS[i], meta) end
end
local beat = cjson.decode(ARGV[1])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local epoch, stored = unpack(redis.call('HMGET', meta, 'epoch', 'version'))
local sound = epoch and #epoch <= 64 and epoch:match('^[%w-]+$') and stored and #stored <= 13 and stored:match('^[1-9]%d*$')
-- Every beat counts, so an instance is ahead of a Redis that has gone back to an old snapshot or a lagging copy.
local behind = sound and epoch == beat.epoch and beat.version > tonumber(stored)
if behind then redis.call('DEL', drains) end
if behind or not sound then
  epoch = beat.newEpoch
  redis.call('DEL', meta, alive, reports, changed, history, moves)
  redis.call('HSET', meta, 'epoch', epoch)
end
local version
local function bump()
  version = redis.call('HINCRBY', meta, 'version', 1)
  return version
end
bump()
local known = epoch == beat.epoch
local since = '(' .. (known and beat.version or 0)

local wasAbsent = redis.call('ZADD', alive, beat.leaving and 0 or now, beat.id)
for _, report in ipairs(beat.reports) do
  redis.call('HSET', reports, beat.id .. ' ' .. report[1], report[2])
  redis.call('ZADD', changed, bump(), beat.id .. ' ' .. report[1])
end
for _, range in ipairs({{'-inf', now - ${SILENCE_MS}}, {now + ${SILENCE_MS}, '+inf'}}) do
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', alive, range[1], range[2], 'LIMIT', 0, 1000)) do
    redis.call('ZREM', alive, id)
    redis.call('HDEL', reports, id .. ' votes', id .. ' state')
    redis.call('ZREM', changed, id .. ' votes', id .. ' state')
  end
end
for _, drain in ipairs(beat.drains) do
  if drain[2] then redis.call('HSETNX', drains, drain[1], now) else redis.call('HDEL', drains, drain[1]) end
end
for _, entry in ipairs(beat.history) do
  local ring, at = unpack(redis.call('HMGET', meta, 'ring ' .. entry[1], 'time ' .. entry[1]))
  if ring ~= entry[2] or now - (tonumber(at) or 0) > ${SAME_CHANGE_MS} then
    redis.call('HSET', meta, 'ring ' .. entry[1], entry[2], 'time ' .. entry[1], now)
    redis.call('ZADD', history, bump(), entry[3])
    redis.call('ZREMRANGEBYRANK', history, 0, -${MAX_HISTORY + 1})
  end
end
for _, batch in ipairs(beat.moves) do
  redis.call('ZADD', moves, bump(), batch)
  redis.call('ZREMRANGEBYRANK', moves, 0, -201)
  redis.call('PEXPIRE', moves, 60000)
end
for _, key in ipairs({meta, drains, history}) do redis.call('PEXPIRE', key, ${KEEP_MS}) end
for _, key in ipairs({alive, reports, changed}) do redis.call('PEXPIRE', key, 60000) end

local news = {}
for _, name in ipairs(redis.call('ZRANGEBYSCORE', changed, since, version, 'LIMIT', 0, 4000)) do
  news[#news + 1] = {name, redis.call('HGET', reports, name) or ''}
end
return {
  epoch, version, known and 1 or 0, wasAbsent,
  redis.call('ZRANGE', alive, 0, 1999), news, redis.call('HKEYS', drains),
  redis.call('ZRANGEBYSCORE', history, since, version, 'LIMIT', 0, ${MAX_HISTORY}),
  known and redis.call('ZRANGEBYSCORE', moves, since, version, 'LIMIT', 0, 200) or {},
}`;

/** The client sends each once to a connection, and only its hash after that. */
export const SCRIPTS = { pin: { lua: PIN, numberOfKeys: 1 }, heartbeat: { lua: HEARTBEAT, numberOfKeys: 7 } };

export interface Scripted {
  pin(key: string, id: string, ttl: number, from: string): Promise<[holder: unknown, taken: unknown]>;
  heartbeat(...keysAndBeat: string[]): Promise<unknown>;
}

const texts = z.array(z.string());

export const heartbeatAnswer = z
  .tuple([
    z.string(),
    z.number(),
    z.number(),
    z.number(),
    texts,
    z.array(z.tuple([z.string(), z.string()])),
    texts,
    texts,
    texts,
  ])
  .transform(([epoch, version, known, wasAbsent, alive, reports, drains, history, moves]) => ({
    epoch,
    version,
    /** False when Redis no longer has what this instance had read, and everything is being sent afresh. */
    known: known === 1,
    wasAbsent: wasAbsent === 1,
    alive,
    reports,
    drains,
    history,
    moves,
  }));

export type HeartbeatAnswer = z.output<typeof heartbeatAnswer>;
