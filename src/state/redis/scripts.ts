import { z } from 'zod';
import { MAX_HISTORY } from '../memory-state.js';
import { FORMER, KEEP_MS, SAME_CHANGE_MS, SILENCE_MS, UNSEEN_MS } from './format.js';
import { LEDGER, type LedgerAnswer } from './ledger-script.js';

/**
 * Keys: the pin, and when it moved. Arguments: id, milliseconds to keep, whom it may be taken from ("*" for anyone, "=ID",
 * or ""), and the time of a move that was made earlier, or 0. A value that is not an id counts as no pin, and an empty id
 * pins nothing. No write can fail the script, so that a pin is still read when writes are refused.
 * While its slot moves, a Cluster runs no script with a key that is missing. Given the pin twice, this leaves the time alone.
 */
const PIN = `
local pin, moved = unpack(KEYS)
local timed = moved ~= pin
local id, keep, over, at = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local holder, since = redis.pcall('GET', pin), 0
if type(holder) ~= 'string' or #holder == 0 or #holder > 1200 or holder:find('%c') then holder = false end
if holder then
  local last = timed and redis.pcall('HMGET', moved, 'id', 'at') or {}
  -- The first release moves a pin without saying when.
  if last[2] and #last[2] <= 15 and last[2]:match('^%d+$') then since = last[2] + (last[1] == holder and 0 or 1) end
  -- This needs no memory, and once a script has written, a full Redis lets it go on. So a pin can move, but not be made.
  redis.pcall('PEXPIRE', pin, keep)
  if since > 0 then redis.pcall('PEXPIRE', moved, keep) end
  local takes = (timed and at > since) or (at == 0 and holder ~= id and (over == '*' or over == '=' .. holder))
  if not timed and at > 0 and holder ~= id then return {'unsure', holder, 0} end
  if id == '' or not takes then return {'found', holder, timed and since or at} end
  if at == 0 then
    local time = redis.call('TIME')
    at = math.max(since + 1, time[1] * 1000 + math.floor(time[2] / 1000))
  end
elseif id == '' then
  return {'found', '', 0}
end
local set = redis.pcall('SET', pin, id, 'PX', keep)
if set.err then return {'refused', set.err, since} end
if timed then redis.call('DEL', moved) end
if timed and at > 0 then
  redis.call('HSET', moved, 'id', id, 'at', string.format('%d', at))
  redis.call('PEXPIRE', moved, keep)
end
return {(at > 0 and holder ~= id) and 'taken' or 'stored', id, at}`;

export interface Beat {
  readonly id: string;
  /** The epoch and version that this instance has read up to, and an epoch to use if Redis has none. */
  readonly epoch: string;
  readonly version: number;
  readonly newEpoch: string;
  /** Redis's time at that reading. */
  readonly readAt: number;
  /** Part and JSON. */
  readonly reports: [string, string][];
  readonly drains: [string, boolean][];
  /** Pool, the fingerprint that it led to, and JSON. */
  readonly history: [string, string, string][];
  readonly moves: string[];
  /** Other instances whose word Redis has lost: name, milliseconds since it was last known to run, and votes as JSON. */
  readonly witnessed: readonly (readonly [string, number, string])[];
  readonly leaving: boolean;
}

const BEGIN = `
local meta, alive, reports, changed, drains, history, moves, seen, last, probe = unpack(KEYS)
local beat = cjson.decode(ARGV[1])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function refusal()
  local answer = redis.pcall('SETRANGE', probe, 0, '')
  return type(answer) == 'table' and not answer.err:find('WRONGTYPE') and answer.err or ''
end
local refused = refusal()
-- Once a script has made a write that needs no memory, a full Redis lets it go on. These keys are small and bounded.
if refused ~= '' then redis.pcall('DEL', probe) end
local writes = refused == '' or refusal() == ''
local function present()
  local flags = ''
  for _, key in ipairs({drains, history, seen, last, alive, reports, changed}) do flags = flags .. redis.call('EXISTS', key) end
  return flags
end
if writes then
  for i, kind in ipairs({'hash', 'zset', 'hash', 'zset', 'hash', 'zset', 'zset', 'zset', 'hash'}) do
    local found = redis.call('TYPE', KEYS[i]).ok
    if found ~= kind and found ~= 'none' then redis.call('DEL', KEYS[i], meta) end
  end
end
local epoch, version, mark, kept, beatAt, since, blank, earlier =
  unpack(redis.call('HMGET', meta, 'epoch', 'version', 'mark', 'kept', 'at', 'since', 'blank', 'earlier'))
local sound = epoch and #epoch <= 64 and epoch:match('^[%w-]+$') and version and #version <= 13 and version:match('^[1-9]%d*$')
-- The first release does not set the mark, so this says that none of its instances has sent a heartbeat in between.
local alone = sound and mark == version
version = sound and tonumber(version) or 0
since = since and since:match('^%d+$') and math.min(now, tonumber(since))
local wasAbsent = 0`;

const EPOCH = `
-- Every beat counts, so an instance is ahead of a Redis that has gone back to an old snapshot or a lagging copy.
local behind = sound and epoch == beat.epoch and beat.version > version
local evicted = false
if alone and kept then
  local flags = present()
  -- The last three expire when no instance runs.
  for i = 1, now - (tonumber(beatAt) or 0) < 30000 and 7 or 4 do evicted = evicted or kept:sub(i, i) > flags:sub(i, i) end
end
if behind then redis.call('DEL', drains) end
if behind or evicted or not sound then
  blank = redis.call('EXISTS', meta, drains, history, seen) == 0 and '1' or '0'
  epoch, since, alone, earlier = beat.newEpoch, now, true, ''
  redis.call('DEL', meta, alive, reports, changed, moves)
  if not evicted then redis.call('DEL', history) else redis.call('HSET', meta, 'version', version) end
  redis.call('HSET', meta, 'epoch', epoch)
end
if beat.epoch ~= '' and beat.epoch ~= epoch then blank = '0' end`;

const WRITE = `
local function bump()
  version = redis.call('HINCRBY', meta, 'version', 1)
  return version
end
bump()
wasAbsent = redis.call('ZADD', alive, beat.leaving and 0 or now, beat.id)
redis.call('ZADD', seen, beat.leaving and now - ${UNSEEN_MS} or now, beat.id)
for _, report in ipairs(beat.reports) do
  redis.call('HSET', reports, beat.id .. ' ' .. report[1], report[2])
  redis.call('HSET', last, beat.id .. ' ' .. report[1], report[2])
  redis.call('ZADD', changed, bump(), beat.id .. ' ' .. report[1])
end
for _, range in ipairs({{'-inf', now - ${SILENCE_MS}}, {now + ${SILENCE_MS}, '+inf'}}) do
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', alive, range[1], range[2], 'LIMIT', 0, 1000)) do
    redis.call('ZREM', alive, id)
    redis.call('HDEL', reports, id .. ' votes', id .. ' state')
    redis.call('ZREM', changed, id .. ' votes', id .. ' state')
  end
end
for _, other in ipairs(beat.witnessed) do
  local at = now - other[2] - ${UNSEEN_MS}
  if (tonumber(redis.call('ZSCORE', seen, other[1])) or 0) < at then
    redis.call('ZADD', seen, at, other[1])
    redis.call('HSET', last, other[1] .. ' votes', other[3])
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
end`;

/** `since` moves up whenever an instance may have had sessions of which no record is left. */
const REMEMBER = `
if not alone or earlier ~= '' then
  local names = {}
  for _, id in ipairs(redis.call('ZRANGE', alive, 0, 1999)) do
    if not redis.call('ZSCORE', seen, id) then names[#names + 1] = id end
  end
  table.sort(names)
  local running = #names > 0 and redis.sha1hex(table.concat(names, ' ')) or ''
  if running ~= earlier or running == '' then since, blank = now, '0' end
  earlier = running
end
since = since or now
local ended = redis.call('ZCOUNT', seen, '-inf', now - ${SILENCE_MS})
if ended > ${FORMER.withVotes} then
  local oldest = redis.call('ZRANGE', seen, 0, math.min(ended - ${FORMER.withVotes}, 1000) - 1, 'WITHSCORES')
  for i = #oldest / 2, 1, -1 do
    local id = oldest[2 * i - 1]
    local hadVotes = redis.call('HDEL', last, id .. ' votes') == 1
    if i <= ended - ${FORMER.most} then
      redis.call('ZREM', seen, id)
      redis.call('HDEL', last, id .. ' state')
      since, blank = math.max(since, math.floor(tonumber(oldest[2 * i]) or 0) + ${UNSEEN_MS}), '0'
    elseif not hadVotes and ended <= ${FORMER.most} then
      break
    end
  end
end
redis.call('HSET', meta, 'mark', version, 'kept', present(), 'at', now, 'since', since, 'blank', blank or '0', 'earlier', earlier)
for _, key in ipairs({meta, drains, history, seen, last}) do redis.call('PEXPIRE', key, ${KEEP_MS}) end
for _, key in ipairs({alive, reports, changed}) do redis.call('PEXPIRE', key, 60000) end`;

const READ = `
local known = epoch == beat.epoch
local after = '(' .. (known and beat.version or 0)
local news, former = {}, {}
for _, name in ipairs(redis.call('ZRANGEBYSCORE', changed, after, version, 'LIMIT', 0, 4000)) do
  news[#news + 1] = {name, redis.call('HGET', reports, name) or ''}
end
local from = known and beat.readAt - ${SILENCE_MS + UNSEEN_MS} or 0
local quiet = redis.call('ZREVRANGEBYSCORE', seen, now - ${UNSEEN_MS}, from, 'WITHSCORES', 'LIMIT', 0, 1000)
for i = 1, #quiet, 2 do
  local id = quiet[i]
  if not redis.call('ZSCORE', alive, id) then
    local parts = redis.call('HMGET', last, id .. ' votes', id .. ' state')
    former[#former + 1] = {id, math.floor(quiet[i + 1]) + ${UNSEEN_MS}, parts[1] or '', parts[2] or ''}
  end
end
local slowest = now + 1
local recent = redis.call('ZRANGEBYSCORE', alive, now - ${UNSEEN_MS}, now, 'WITHSCORES', 'LIMIT', 0, 2)
for i = #recent - 1, 1, -2 do
  if recent[i] ~= beat.id then slowest = math.floor(recent[i + 1]) end
end
return {
  sound and epoch or writes and epoch or '', version, known and 1 or 0, wasAbsent,
  redis.call('ZRANGE', alive, 0, 1999), news, redis.call('HKEYS', drains),
  redis.call('ZRANGEBYSCORE', history, after, version, 'LIMIT', 0, ${MAX_HISTORY}),
  known and redis.call('ZRANGEBYSCORE', moves, after, version, 'LIMIT', 0, 200) or {},
  {now, since or now, blank == '1' and 1 or 0, former}, slowest, refused, writes and 1 or 0,
}`;

/** One round trip says that an instance is alive, sends what it has to say, and fetches what has changed. */
const HEARTBEAT = `${BEGIN}\nif writes then${EPOCH}${WRITE}${REMEMBER}\nend${READ}`;

/** The client sends each once to a connection, and only its hash after that. */
export const SCRIPTS = {
  pin: { lua: PIN, numberOfKeys: 2 },
  heartbeat: { lua: HEARTBEAT, numberOfKeys: 10 },
  ledger: { lua: LEDGER, numberOfKeys: 3 },
};

export interface Scripted {
  /** The text is the holder or, after a refusal, its cause. */
  pin(
    ...args: [pin: string, moved: string, id: string, keep: number, over: string, movedAt: number]
  ): Promise<[outcome: 'found' | 'stored' | 'taken' | 'refused' | 'unsure', text: string, movedAt: number]>;
  heartbeat(...keysAndBeat: string[]): Promise<unknown>;
  ledger(...keysAndArguments: (string | number)[]): Promise<LedgerAnswer>;
}

const [text, number] = [z.string(), z.number()];
const texts = z.array(text);
const pairs = z.array(z.tuple([text, text]));
const past = z
  .tuple([number, number, number, z.array(z.tuple([text, number, text, text]))])
  .transform(([now, since, blank, former]) => ({ now, since, beganEmpty: blank === 1, former }));

export const heartbeatAnswer = z
  .tuple([text, number, number, number, texts, pairs, texts, texts, texts, past, number, text, number])
  .transform(
    ([epoch, version, known, wasAbsent, alive, reports, drains, history, moves, past, slowest, refusal, written]) => ({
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
      /** Its times are by Redis's clock. */
      past,
      /** The oldest last heartbeat among the other instances that still send them. With none, it is in the future. */
      slowest,
      /** Why Redis takes no new pins, or nothing. */
      refusal,
      /** False when it could only be read. */
      written: written === 1,
    }),
  );

export type HeartbeatAnswer = z.output<typeof heartbeatAnswer>;
