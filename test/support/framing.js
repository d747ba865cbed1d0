// Whatever we forward, node:http must frame as we did, however the bytes were split on the way in.
import { deepStrictEqual } from 'node:assert';
import { METHODS } from 'node:http';
import { nodeRequests, nodeResponses } from './http-oracle.js';
import { meantBody } from './meant-body.js';
import { scanRequests, scanResponses, split } from './scanner.js';

const forwardedBytes = ({ messages }) => Buffer.from(messages.map(({ forwarded }) => forwarded).join(''), 'latin1');
const withoutOutput = ({ messages, rest }) => ({
  rest,
  messages: messages.map(({ forwarded: _, ...others }) => others),
});

function framing({ method, status, body, trailers, complete }) {
  const lines =
    typeof trailers === 'string' ? trailers : trailers.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  return { method, status, body, trailers: lines, complete };
}

/** node:http knows a fixed list of methods and only ASCII targets. Refusing the others misframes nothing. */
const beyondNode = ({ method, target }) => !METHODS.includes(method) || /[^ -~]/.test(target);

/** Throws, naming the `rule` that is broken, unless the two are equal. */
export function same(rule, actual, expected) {
  try {
    deepStrictEqual(actual, expected);
  } catch (error) {
    throw new Error(`${rule}\n${error.message.slice(0, 2000)}`);
  }
}

function scanBothWays(scan, text, sizes) {
  const [pieces, whole] = [scan(split(text, sizes)), scan([text])];
  same(`reads of ${sizes} bytes change the messages`, withoutOutput(pieces), withoutOutput(whole));
  // A head in pieces is scanned when a line ends, so a fault in an unfinished line may not have been seen yet.
  if (text.endsWith('\n')) same(`reads of ${sizes} bytes change the verdict`, !pieces.error, !whole.error);
  return pieces;
}

/** Throws on a disagreement, and returns our scan. */
export async function compareRequests(text, sizes, sender) {
  const ours = scanBothWays((pieces) => scanRequests(pieces, sender), text, sizes);
  const theirs = await nodeRequests(forwardedBytes(ours));
  const refused = ours.messages[theirs.messages.length];
  const expected = refused && beyondNode(refused) ? ours.messages.slice(0, theirs.messages.length) : ours.messages;
  same(
    `node:http frames the requests otherwise (${theirs.error})`,
    theirs.messages.map(framing),
    expected.map(framing),
  );
  same(
    'node:http disagrees on an upgrade',
    theirs.messages.map(({ upgrade }) => upgrade === true),
    expected.map(({ upgrade }) => upgrade),
  );
  const whole = !refused && ours.messages.every(({ complete }) => complete);
  same(`node:http ends the stream otherwise (${theirs.error})`, theirs.error === undefined, whole);
  return ours;
}

export async function compareResponses(text, sizes, method) {
  const ours = scanBothWays((pieces) => scanResponses(pieces, method), text, sizes);
  const theirs = await nodeResponses(forwardedBytes(ours), { method });
  const rule = `node:http frames the responses to a ${method} otherwise (${theirs.error})`;
  same(rule, theirs.messages.map(framing), ours.messages.map(framing));
  same('node:http refuses a response', theirs.error, undefined);
  checkClean(ours, method);
  const final = ours.messages.at(-1);
  if (final?.complete && final.last) {
    same('the body is not the one that was meant', final.body, meantBody(text, method));
    if (final.persistent) checkPlain(text, ours, method);
  }
  return ours;
}

/** What is forwarded needs no repair. */
function checkClean(ours, method) {
  const again = scanResponses([forwardedBytes(ours).toString('latin1')], method, { strict: true });
  // The fields that we add can take a head over our own limits.
  if (again.error?.status === 431) return;
  const found = [again.error, again.messages.map(framing)];
  same('our strict rules frame the forwarded responses otherwise', found, [undefined, ours.messages.map(framing)]);
}

/** A connection is kept only if nothing was wrong but blanks in a status line, or control bytes in other text. */
function checkPlain(text, { messages }, method) {
  let heads = messages.length;
  const plain = text
    .replace(/(?<=^|\r\n\r\n)(HTTP\/1\.\d)[ \t]+(\d{3})\t?/g, (line, version, status) =>
      heads-- > 0 ? `${version} ${status}${line.endsWith('\t') ? ' ' : ''}` : line,
    )
    .replace(/[^\t\r\n -~\x80-\xff]/g, '?');
  same(
    'a connection is kept after doubtful framing',
    scanResponses([plain], method, { strict: true }).error,
    undefined,
  );
}
