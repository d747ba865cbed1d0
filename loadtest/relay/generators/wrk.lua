-- Arguments: a file with the request, the mark in it that stands for the key, the number of keys, and
-- requests per second (0 for as many as possible).
local ffi = require("ffi")
ffi.cdef([[
  typedef struct { long seconds, nanoseconds; } instant;
  int clock_gettime(int clock, instant *now);
]])
local CLOCK_MONOTONIC = 1

-- Gives each request the next slot of one schedule, to within the millisecond of wrk's timers.
local function pace(rate)
  local clock, slot = ffi.new("instant"), nil
  return function()
    ffi.C.clock_gettime(CLOCK_MONOTONIC, clock)
    local now = tonumber(clock.seconds) * 1e3 + tonumber(clock.nanoseconds) / 1e6
    slot = (slot or now) + 1000 / rate
    return math.max(0, math.floor(slot) - math.floor(now))
  end
end

local requests, sent = {}, 0

function init(args)
  local template = assert(io.open(args[1], "rb")):read("*a")
  for key = 1, tonumber(args[3]) do
    requests[key] = template:gsub(args[2], string.format("%016d", key))
  end
  local rate = tonumber(args[4])
  if rate > 0 then delay = pace(rate) end
end

function request()
  sent = sent % #requests + 1
  return requests[sent]
end

-- wrk counts statuses from 400 up as errors. A `response` hook could see the rest, but would make it copy every body.
function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests":%d,"seconds":%f,"p99Ms":%f,"errors":{"connect":%d,"read":%d,"write":%d,"status":%d,"timeout":%d}}',
    summary.requests, summary.duration / 1e6, latency:percentile(99) / 1e3,
    errors.connect, errors.read, errors.write, errors.status, errors.timeout))
end
