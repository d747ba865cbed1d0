// Ways to feed a listing, and to read it back.
import { Agent, request } from 'node:http';
import { onTestFinished } from 'vitest';
import { readListing } from '../../src/stores/listing/listing.js';

/** Asks a server on a loopback port. */
export function fetchFrom(port) {
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  return (method, path, headers, body) =>
    new Promise((resolve, reject) => {
      const reply = (response) =>
        resolve({
          status: response.statusCode,
          field: (name) => response.headers[name],
          body: response,
          discard: () => response.destroy(),
        });
      request({ host: '127.0.0.1', port, method, path, headers, agent }, reply).on('error', reject).end(body);
    });
}

/** Answers with what `answer(target)` gives: a body, one byte to a character, or `{ status, headers, body }`. */
export function fetchOf(answer, chunkSize = 65_536) {
  const fetch = async (_method, target) => {
    fetch.asked.push(target);
    const given = (await answer(target)) ?? { status: 404 };
    const {
      status = 200,
      headers = { 'transfer-encoding': 'chunked' },
      body = '',
    } = typeof given === 'string' ? { body: given } : given;
    async function* chunks() {
      for await (const text of typeof body === 'string' ? [body] : body) {
        const bytes = Buffer.from(text, 'latin1');
        for (let at = 0; at < bytes.length; at += chunkSize) yield bytes.subarray(at, at + chunkSize);
      }
    }
    const discard = () => fetch.discarded.push(target);
    return { status, field: (name) => headers[name], body: chunks(), discard };
  };
  return Object.assign(fetch, { asked: [], discarded: [] });
}

export async function open(...args) {
  const listing = await readListing(...args);
  onTestFinished(() => listing.close());
  return listing;
}

export async function entriesOf(listing) {
  const entries = [];
  for await (const batch of listing.batches()) entries.push(...batch);
  return entries;
}

export const list = async (...args) => entriesOf(await open(...args));
export const targetsOf = (entries) => entries.map(({ target }) => target).sort();

/** The message with which a listing is refused. */
export const refusal = (...args) =>
  open(...args).then(
    () => 'not refused',
    (error) => error.message,
  );
