// Whatever we forward, node:http must frame as we did, however the bytes were split on the way in.
import { METHODS } from 'node:http';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { damaged, readSizes, requestStream, responseStream } from '../support/http-messages.js';
import { nodeRequests, nodeResponses } from '../support/http-oracle.js';
import { scanRequests, scanResponses, split } from '../support/scanner.js';

const RUNS = { seed: 9112, numRuns: 1000 };
const methods = fc.constantFrom('GET', 'GET', 'HEAD');

const forwardedBytes = ({ messages }) => Buffer.from(messages.map(({ forwarded }) => forwarded).join(''), 'latin1');
const withoutOutput = ({ messages }) => messages.map(({ forwarded: _, ...message }) => message);

function framing({ method, status, body, trailers, complete }) {
  const lines =
    typeof trailers === 'string' ? trailers : trailers.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  return { method, status, body, trailers: lines, complete };
}

/** node:http knows a fixed list of methods and only ASCII targets. Refusing the others misframes nothing. */
const beyondNode = ({ method, target }) => !METHODS.includes(method) || /[^ -~]/.test(target);

async function compareRequests(text, sizes) {
  const ours = scanRequests(split(text, sizes));
  expect(withoutOutput(ours)).toEqual(withoutOutput(scanRequests([text])));
  const theirs = await nodeRequests(forwardedBytes(ours));
  const refused = ours.messages[theirs.messages.length];
  const expected = refused && beyondNode(refused) ? ours.messages.slice(0, theirs.messages.length) : ours.messages;
  expect(theirs.messages.map(framing)).toEqual(expected.map(framing));
  expect(theirs.messages.map(({ upgrade }) => upgrade === true)).toEqual(expected.map(({ upgrade }) => upgrade));
  expect(theirs.error === undefined).toBe(!refused && ours.messages.every(({ complete }) => complete));
  return ours;
}

async function compareResponses(text, sizes, method) {
  const ours = scanResponses(split(text, sizes), method);
  expect(withoutOutput(ours)).toEqual(withoutOutput(scanResponses([text], method)));
  const theirs = await nodeResponses(forwardedBytes(ours), { method });
  expect(theirs.messages.map(framing)).toEqual(ours.messages.map(framing));
  expect(theirs.error).toBeUndefined();
  return ours;
}

test('valid requests are all accepted and framed alike', async () => {
  const property = fc.asyncProperty(requestStream, readSizes, async (text, sizes) => {
    const { error, messages } = await compareRequests(text, sizes);
    expect(error).toBeUndefined();
    expect(messages.at(-1).complete).toBe(true);
  });
  await fc.assert(property, RUNS);
});

test('valid responses are all accepted and framed alike', async () => {
  const property = fc.asyncProperty(responseStream, readSizes, methods, async (text, sizes, method) => {
    const { error, messages } = await compareResponses(text, sizes, method);
    expect(error).toBeUndefined();
    expect(messages.at(-1)).toMatchObject({ complete: true, last: true });
  });
  await fc.assert(property, RUNS);
});

test.each([
  ['requests', requestStream, compareRequests],
  ['responses', responseStream, compareResponses],
])('damaged %s are refused or framed alike', async (_, stream, compare) => {
  let refused = 0;
  const property = fc.asyncProperty(damaged(stream), readSizes, methods, async (text, sizes, method) => {
    if ((await compare(text, sizes, method)).error) refused++;
  });
  await fc.assert(property, { ...RUNS, numRuns: 2000 });
  // Both outcomes must be common, or the damage proves little.
  expect(refused).toBeGreaterThan(200);
  expect(refused).toBeLessThan(1800);
});

test('the oracle notices stray bytes after a message', async () => {
  const request = await nodeRequests(Buffer.from('POST / HTTP/1.1\r\nContent-Length: 1\r\n\r\na?'));
  expect(request).toMatchObject({ messages: [{ body: 'a' }], error: 'HPE_INVALID_METHOD' });
  const response = await nodeResponses(Buffer.from('HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\na?'));
  expect(response.error).toBe('HPE_INVALID_CONSTANT');
});
