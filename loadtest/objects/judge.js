// Holds a history against the promise. Each name is a regular register that begins empty.
//
// A request has `method`, `name`, `start`, `end`, its `phase`, and a `status` if it was answered in full. A write has an `id`,
// and a read that got a 200 has the `value` that it saw: the id of a PUT, or `garbled`.

export const CLAIMS = {
  lost: 'No acknowledged write is lost',
  stale: 'No read gives a value that was overwritten',
  returned: 'No deleted object returns',
  garbled: 'Every body is the whole of one write to that name',
  settled: 'Pending comes down to 0, and waits end',
  placed: 'Then each object is on exactly its homes, and each deleted one nowhere',
  agreed: 'Its copies are equal, and every instance gives that value',
  served: 'Requests fail only during faults, and only with a 5xx or a broken connection',
  proven: 'Enough requests succeed during the faults to prove something',
};

export const LEAST = { writes: 25, reads: 50 };
const MOST_EXAMPLES = 3;
const WRITES_SHOWN = 6;
const ABSENT = 'absent';
const BEGINNING = { method: 'DELETE', status: 404, start: -Infinity, end: -Infinity };

/** A DELETE that is answered 404 promises as much as one that found the object. */
const isAcknowledged = ({ method, status }) =>
  (status >= 200 && status < 300) || (method === 'DELETE' && status === 404);
const isAnswered = ({ status }) => status === 200 || status === 404;
const succeeded = (request) => (request.method === 'GET' ? isAnswered(request) : isAcknowledged(request));
const valueWritten = (write) => (write.method === 'PUT' ? write.id : ABSENT);
const valueRead = (read) => (read.status === 200 ? read.value : ABSENT);
const shown = (value) => (typeof value === 'number' ? `w${value}` : value);

function byName(requests) {
  const groups = new Map();
  for (const request of requests) {
    if (!groups.has(request.name)) groups.set(request.name, []);
    groups.get(request.name).push(request);
  }
  return (name) => groups.get(name) ?? [];
}

/** Gives the `fault` in seeing `value` between `start` and `end`, if any, and whether just one value was right. */
function explain(value, { start, end }, writes) {
  const begun = [BEGINNING, ...writes].filter((write) => write.start < end);
  const done = begun.filter((write) => isAcknowledged(write) && write.end < start);
  const latest = done.reduce((a, b) => (b.start > a.start ? b : a));
  // One that failed may take effect at any time, so nothing supersedes it.
  const open = new Set(begun.filter((write) => !(isAcknowledged(write) && write.end < latest.start)).map(valueWritten));
  const exact = open.size === 1;
  if (open.has(value)) return { exact };
  if (value === ABSENT) return { exact, fault: 'lost' };
  if (!begun.some((write) => valueWritten(write) === value)) return { exact, fault: 'garbled' };
  return { exact, fault: latest.method === 'DELETE' ? 'returned' : 'stale' };
}

function describe({ id, method, start, end, via, status, cause }) {
  const outcome = [status ?? 'no answer', cause].filter(Boolean).join(' ');
  return `${Math.round(start)}..${Math.round(end)} ${method}${id === undefined ? '' : ` w${id}`} via ${via}: ${outcome}`;
}

/** `census` is missing if the run never settled. Reads of the phase `tour` follow it, with no write in between. */
export function judge({ writes, reads, census, unsettled }) {
  const checks = Object.fromEntries(Object.keys(CLAIMS).map((name) => [name, { count: 0, examples: [] }]));
  const writesTo = byName(writes);
  const told = new Set();
  const find = (claim, text, name, before) => {
    const check = checks[claim];
    check.count++;
    if (check.examples.length >= MOST_EXAMPLES || told.has(`${claim} ${name ?? text}`)) return;
    told.add(`${claim} ${name ?? text}`);
    const earlier = writesTo(name).filter(({ start }) => start < before);
    check.examples.push({ text: name ? `${name}: ${text}` : text, writes: earlier.slice(-WRITES_SHOWN).map(describe) });
  };

  let exactReads = 0;
  const answered = reads.filter(isAnswered);
  for (const read of answered) {
    const { fault, exact } = explain(valueRead(read), read, writesTo(read.name));
    if (exact) exactReads++;
    if (fault) find(fault, `${describe(read)}, ${shown(valueRead(read))}`, read.name, read.end);
  }

  const toured = byName(answered.filter(({ phase }) => phase === 'tour'));
  for (const { name, homes, copies } of census?.objects ?? []) {
    const holders = Object.keys(copies);
    const held = holders.map((store) => `${shown(copies[store])} on ${store}`).join(', ') || 'no copy';
    const text = `at the end ${held}; its homes are ${homes.join(' ')}`;
    // A copy elsewhere is out of place whatever its value.
    const atHome = homes.filter((store) => store in copies).map((store) => copies[store]);
    const stored = new Set(holders.length > 0 ? atHome : [ABSENT]);
    for (const value of stored) {
      const { fault } = explain(value, { start: census.at, end: census.at }, writesTo(name));
      if (fault) find(fault, text, name, census.at);
    }
    if (holders.length > 0 && holders.toSorted().join() !== homes.toSorted().join())
      find('placed', text, name, census.at);
    const given = toured(name).map((read) => `${read.via} gives ${shown(valueRead(read))}`);
    if (new Set([...stored, ...toured(name).map(valueRead)]).size > 1)
      find('agreed', [text, ...given].join('; '), name, census.at);
  }

  const failed = [...writes, ...reads].filter((request) => !succeeded(request));
  for (const request of failed)
    if (request.phase !== 'faults' || request.status < 500)
      find('served', describe(request), request.name, request.start);
  for (const text of unsettled) find('settled', text);
  for (const [kind, requests] of Object.entries({ writes, reads })) {
    const count = requests.filter((request) => request.phase === 'faults' && succeeded(request)).length;
    if (count < LEAST[kind]) find('proven', `only ${count} ${kind} succeeded during the faults`);
  }

  const failures = {};
  for (const { method, status = 'broken' } of failed) {
    const kind = `${method === 'GET' ? 'reads' : 'writes'} ${status}`;
    failures[kind] = (failures[kind] ?? 0) + 1;
  }
  const totals = {
    acknowledged: writes.filter(isAcknowledged).length,
    judged: answered.length,
    exactReads,
    failed: failed.length,
    objects: census?.objects.length ?? 0,
  };
  return { checks, totals, failedRequests: failures };
}
