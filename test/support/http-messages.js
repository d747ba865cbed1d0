// fast-check generators of HTTP/1.x traffic, as text with one byte a character.
import fc from 'fast-check';

const pick = fc.constantFrom;
const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''));
const lines = (line, maxLength) => fc.array(line, { maxLength }).map((all) => all.map((one) => `${one}\r\n`).join(''));
const blanks = pick(' ', ' ', '', '\t', '  ');
const anyCase = (name) => pick(name, name.toLowerCase(), name.toUpperCase());

const plainField = joined(
  pick('Accept', 'X-A', 'x-b', 'Cookie', 'Content-Lengthy', "!#$%&'*+.^_`|~"),
  pick(':'),
  blanks,
  fc.string({ unit: pick(...'ab1 ,;:="\t\x80\xff'), maxLength: 12 }),
);
const field = fc.oneof(
  plainField,
  pick(
    'Connection: close',
    'Connection: keep-alive, X-A',
    'Connection: Content-Length, Transfer-Encoding, Host',
    'Proxy-Connection: upgrade',
    'Keep-Alive: timeout=5',
    'Upgrade: websocket',
    'TE: trailers',
    'Expect: 100-continue',
    'Max-Forwards: 3',
    'X-Forwarded-For: 10.0.0.1',
    'Content_Length: 3',
    'Transfer_Encoding: chunked',
  ),
);

const content = fc.string({
  unit: pick('a', '\0', '\xff', '\r', '\n', '\r\n', '0\r\n\r\n', 'GET /hidden HTTP/1.1\r\nHost: a\r\n\r\n'),
  maxLength: 8,
});
const extension = pick('', '', ';a', ';a=b', ' ;a="b;c"');
const chunk = fc
  .tuple(content, pick('', '00'), extension, fc.boolean())
  .filter(([data]) => data !== '')
  .map(([data, zeros, suffix, upper]) => {
    const size = data.length.toString(16);
    return `${zeros}${upper ? size.toUpperCase() : size}${suffix}\r\n${data}`;
  });

// Each of these is the framing field, the remaining fields, the empty line and the body.
const fields = lines(field, 4);
const unframed = joined(fields, pick('\r\n'));
const counted = fc
  .tuple(anyCase('Content-Length'), blanks, pick('', '00'), unframed, content)
  .map(([name, blank, zeros, rest, body]) => `${name}:${blank}${zeros}${body.length}${blank}\r\n${rest}${body}`);
const chunked = joined(
  anyCase('Transfer-Encoding: chunked\r\n'),
  unframed,
  lines(chunk, 3),
  pick('0', '000'),
  extension,
  pick('\r\n'),
  lines(fc.oneof(field, pick('Content-Length: 5', 'Transfer-Encoding: chunked')), 2),
  pick('\r\n'),
);

const requestStart = (version) =>
  joined(
    pick('', '', '\r\n'),
    pick('GET ', 'POST ', 'PUT ', 'HEAD ', 'OPTIONS ', 'PATCH '),
    pick('/', '/a/b?c=d&e', '//x/%2f', 'http://b:81/p?q', 'http://b'),
    pick(` HTTP/${version}\r\nHost: a\r\n`),
    fields,
  );
const request = fc.oneof(
  joined(requestStart('1.1'), fc.oneof(unframed, counted, chunked)),
  joined(requestStart('1.1'), chunked),
  joined(requestStart('1.0'), fc.oneof(unframed, counted)),
);
const upgrade = joined(requestStart('1.1'), pick('Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n'));

/** Valid pipelined requests, of which the last may be an upgrade. */
export const requestStream = fc
  .tuple(fc.array(request, { maxLength: 2 }), fc.oneof(request, request, upgrade))
  .map((requests) => requests.flat().join(''));

const statusLine = (version) =>
  joined(
    pick(`HTTP/${version} `),
    pick('200', '200', '200', '204', '304', '404', '999'),
    pick(' OK', '', ' ', ' \xe9 x'),
    pick('\r\n'),
  );

/** Valid interim responses and a final one. */
export const responseStream = joined(
  lines(pick('HTTP/1.1 100 Continue\r\n', 'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\nContent-Length: 4\r\n'), 2),
  fc.oneof(
    joined(statusLine('1.1'), fc.oneof(counted, chunked)),
    joined(statusLine('1.0'), counted),
    joined(fc.oneof(statusLine('1.0'), statusLine('1.1')), unframed, content),
    joined(
      pick('HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n'),
      unframed,
      content,
    ),
  ),
);

const lineEnd = pick('\r\n', '\r\n', '\r\n', '\n');
const sloppyLines = (line, maxLength) => fc.array(joined(line, lineEnd), { maxLength }).map((all) => all.join(''));
const sloppyFields = sloppyLines(
  fc.oneof(field, field, pick('A : b', 'A: b\r\n c', 'A: b\n\tContent-Length: 1', 'A: \0b\x1b\x7f')),
  2,
);
const sloppyStart = (status) =>
  joined(
    pick('', '', '', '', '\r\n', '\n\r\n'),
    pick('HTTP/1.1', 'HTTP/1.1', 'HTTP/1.1', 'HTTP/1.1', 'HTTP/1.0', 'HTTP/2.0'),
    pick(' ', ' ', '  ', '\t'),
    pick(status, `${status} OK`),
    lineEnd,
    sloppyFields,
  );

function sloppyChunks(parts) {
  const sizeLine = (size) => joined(pick(size.toString(16)), pick('', '', ' ', '\t ', ';a', ';\x01'), lineEnd);
  const chunks = parts.filter(Boolean).map((data) => joined(sizeLine(data.length), pick(data), lineEnd));
  return joined(...chunks, sizeLine(0), sloppyFields, pick('', '', '', 'A B: c\r\n'), lineEnd);
}

/** The framing fields, the empty line and the body. */
function sloppyBody(parts) {
  const body = parts.join('');
  const size = body.length;
  const length = pick(`: ${size}`, `: ${size}`, ` : ${size}`, `: ${size}, 0${size}`, `:\r\n ${size}`);
  const counts = joined(anyCase('Content-Length'), length, lineEnd);
  const coding = joined(anyCase('Transfer-Encoding: chunked'), lineEnd);
  return fc.oneof(
    joined(fc.oneof(counts, joined(counts, counts)), lineEnd, pick(body)),
    joined(fc.oneof(coding, joined(counts, coding), joined(coding, counts)), lineEnd, sloppyChunks(parts)),
    joined(lineEnd, pick(body)),
  );
}

/** Responses to a GET that may need repair: their `text`, and the `body` that is meant. */
export const sloppyResponse = fc.array(content, { maxLength: 2 }).chain((parts) =>
  fc.record({
    text: joined(fc.oneof(pick(''), joined(sloppyStart('100'), lineEnd)), sloppyStart('200'), sloppyBody(parts)),
    body: pick(parts.join('')),
  }),
);

const edit = fc.record({
  at: fc.noBias(fc.nat()),
  remove: pick(0, 0, 1, 2),
  insert: pick(
    ...'\r\n \t\0\x0b\x7f\xa0:;,+-0159af',
    '',
    '\r\n',
    'Content-Length: 3\r\n',
    'Transfer-Encoding: chunked\r\n',
  ),
});

/** A stream with a few bytes added, removed or replaced. */
export function damaged(stream) {
  return fc.tuple(stream, fc.array(edit, { minLength: 1, maxLength: 3 })).map(([text, edits]) =>
    edits.reduce((before, { at, remove, insert }) => {
      const offset = at % before.length;
      return before.slice(0, offset) + insert + before.slice(offset + remove);
    }, text),
  );
}

/** Sizes of reads. */
export const readSizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 200 })), {
  minLength: 1,
});
