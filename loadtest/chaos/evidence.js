import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';

/** What the upstreams and the proxy wrote down, by the path of the request, and what else the proxy logged. */
export async function readEvidence(journalFile, logFile) {
  const journal = new Map();
  const access = new Map();
  const errors = [];
  const warnings = [];
  let resumed = 0;
  for await (const entry of entriesOf(journalFile)) {
    if (entry.event === 'resumed') resumed++;
    else journal.set(entry.path, [...(journal.get(entry.path) ?? []), entry]);
  }
  for await (const entry of entriesOf(logFile)) {
    const { path, status, upstream, ms } = entry;
    if (path !== undefined) access.set(path, { status, upstream, ms });
    else if (entry.level === 'warn') warnings.push({ ...entry, time: Date.parse(entry.time) });
    else if (entry.level === 'error' && entry.msg !== 'reload failed') errors.push(entry);
  }
  return { journal, access, errors, warnings, resumed };
}

async function* entriesOf(file) {
  for await (const line of createInterface({ input: createReadStream(file) })) yield JSON.parse(line);
}
