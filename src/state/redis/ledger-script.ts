import { ATLAS, MOST_DONE } from '../ledger.js';

/**
 * Keys: the ledger, finished deletes, and their times. All that matters is in the first, so an eviction takes all or
 * nothing. A value is the first letter of its shelf and then its text, and the ledger's own fields begin with "=".
 * Arguments: the epoch and version that the caller has seen, then name, from, to, shelf and stamp.
 */
export const LEDGER = `
local ledger, done, doneAt = unpack(KEYS)
local seenEpoch, seenVersion = tonumber(ARGV[1]), tonumber(ARGV[2])
local name, from, to, shelf, wanted = unpack(ARGV, 3)
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function run()
  local own = redis.pcall('HMGET', ledger, '=epoch', '=version', '=revision', '=owed')
  local epoch, version, revision, owed = tonumber(own[1]), tonumber(own[2]), tonumber(own[3]), tonumber(own[4])
  -- A caller is ahead of a Redis that has gone back to an old snapshot or a lagging copy.
  if not (epoch and version and revision and owed) or epoch < seenEpoch or (epoch == seenEpoch and version < seenVersion) then
    local atlas = redis.pcall('HGET', ledger, '${ATLAS}')
    epoch, version, revision, owed = math.max(now, seenEpoch + 1, (epoch or 0) + 1), 0, 0, 0
    redis.call('UNLINK', ledger, done, doneAt)
    redis.call('HSET', ledger, '=epoch', string.format('%d', epoch), '=version', 0, '=revision', 0, '=owed', 0)
    if type(atlas) == 'string' then redis.call('HSET', ledger, '${ATLAS}', atlas) end
  end
  local function stamp() return string.format('%d %d', epoch, revision) end
  local old = redis.call('HGET', ledger, name) or redis.call('HGET', done, name) or ''
  local text, was = old:sub(2), old:sub(1, 1)
  if text ~= from or (wanted ~= '' and wanted ~= stamp()) then return {'stale', text, stamp(), epoch, version, owed, now} end
  if to ~= from then
    -- This comes first, since a full Redis refuses only a script's first write.
    version = redis.call('HINCRBY', ledger, '=version', 1)
    if name == '${ATLAS}' then revision = redis.call('HINCRBY', ledger, '=revision', 1) end
    if to == '' then shelf = '' end
    if (shelf == 'o') ~= (was == 'o') then owed = redis.call('HINCRBY', ledger, '=owed', shelf == 'o' and 1 or -1) end
    if was == 'd' then
      redis.call('HDEL', done, name)
      redis.call('ZREM', doneAt, name)
    end
    if shelf == '' or shelf == 'd' then redis.call('HDEL', ledger, name) else redis.call('HSET', ledger, name, shelf .. to) end
    if shelf == 'd' then
      redis.call('HSET', done, name, shelf .. to)
      redis.call('ZADD', doneAt, now, name)
      if redis.call('ZCARD', doneAt) > ${MOST_DONE} then redis.call('HDEL', done, redis.call('ZPOPMIN', doneAt)[1]) end
    end
  end
  return {'swapped', '', stamp(), epoch, version, owed, now}
end
local ran, answer = pcall(run)
if ran then return answer end
return {'refused', type(answer) == 'table' and answer.err or tostring(answer), '', 0, 0, 0, now}`;

/** After a swap the text is empty, and after a refusal it is the cause. */
export type LedgerAnswer = [
  outcome: 'swapped' | 'stale' | 'refused',
  text: string,
  stamp: string,
  epoch: number,
  version: number,
  owed: number,
  now: number,
];
