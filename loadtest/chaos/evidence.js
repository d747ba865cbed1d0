import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';

/** What the upstreams and the proxy wrote down, by the path of the request, and the errors that the proxy logged. */
export async function readEvidence(journalFile, logFile) {
  const journal = new Map();
  const access = new Map();
  const errors = [];
  for await (const entry of entriesOf(journalFile)) {
    journal.set(entry.path, [...(journal.get(entry.path) ?? []), entry]);
  }
  for await (const entry of entriesOf(logFile)) {
    if (entry.path !== undefined) access.set(entry.path, { status: entry.status, upstream: entry.upstream });
    else if (entry.level === 'error' && entry.msg !== 'reload failed') errors.push(entry);
  }
  return { journal, access, errors };
}

async function* entriesOf(file) {
  for await (const line of createInterface({ input: createReadStream(file) })) yield JSON.parse(line);
}
