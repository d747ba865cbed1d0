// The target for the PROXY protocol.
import { isIP } from 'node:net';
import { HttpError } from '../../dist/http/errors.js';
import { MAX_PROXY_HEADER, parseProxyHeader } from '../../dist/http/proxy-header.js';
import { same } from '../../test/support/framing.js';

const SIGNATURE = '\r\n\r\n\0\r\nQUIT\n';
const REQUEST = 'GET / HTTP/1.1\r\n\r\n';

const binary = (command, family, payload) =>
  SIGNATURE + String.fromCharCode(command, family, payload.length >> 8, payload.length & 255) + payload;

/** Parses all that has arrived after each read, as the listener does. */
function parse(text, sizes) {
  const bytes = Buffer.from(text, 'latin1');
  try {
    for (let end = 0, read = 0; end < bytes.length; read++) {
      end += sizes[read % sizes.length];
      const header = parseProxyHeader(bytes.subarray(0, end));
      if (header) return header;
    }
    return {};
  } catch (error) {
    if (error instanceof HttpError) return { error: error.message };
    throw error;
  }
}

/** The headers that must be accepted with no client, if they are whole and within the limit. */
function namesNobody(text) {
  if (text.startsWith('PROXY UNKNOWN')) return text.slice(0, 107).includes('\r\n');
  const length = 16 + text.charCodeAt(14) * 256 + text.charCodeAt(15);
  if (!text.startsWith(SIGNATURE) || !(length <= Math.min(text.length, MAX_PROXY_HEADER))) return false;
  return text[12] === '\x20' || (text[12] === '\x21' && '\0\x01\x02\x10\x20\x30\x31\x32'.includes(text[13]));
}

export const proxy = {
  streams: true,
  validSeeds: true,
  seeds: () =>
    [
      'PROXY TCP4 192.0.2.1 192.0.2.2 65535 80\r\n',
      'PROXY TCP6 2001:DB8:0::1 ::ffff:192.0.2.2 1 443\r\n',
      'PROXY UNKNOWN anything\r\n',
      'PROXY UNKNOWN\ra\nb\r\n',
      binary(0x20, 0, ''),
      binary(0x20, 0xff, 'ab'),
      binary(0x21, 0x11, '\xc0\0\x02\x01\xc0\0\x02\x02\x30\x39\0\x50\x04\0\x01a'),
      binary(0x21, 0x21, ' \x01\r\xb8'.padEnd(36, '\0')),
      binary(0x21, 0x31, '/a'.padEnd(216, '\0')),
    ].map((header) => header + REQUEST),
  tokens: [...' \r\n\0\x0f\x10\x11\x21\x31\xff.:%0f', '\r\n', '::', '256', '65536', 'TCP6', 'UNKNOWN', SIGNATURE],
  parse,
  check(text, sizes) {
    const result = parse(text, [Infinity]);
    same(`reads of ${sizes} bytes change the result`, parse(text, sizes), result);
    const { length, client, error } = result;
    const isText = text.startsWith('P');
    same('the balancer is wrongly taken, or not taken, as the sender', length > 0 && !client, namesNobody(text));
    if (length !== undefined) {
      const end = isText ? text.indexOf('\r\n') + 2 : 16 + text.charCodeAt(14) * 256 + text.charCodeAt(15);
      same('the header ends elsewhere', length, end);
      same('the header is not enough by itself', parse(text.slice(0, length), [Infinity]), result);
      if (client !== undefined) same('the client is not an address', isIP(client) > 0, true);
    } else if (!error) {
      same('it waits for more than the limit', text.length < MAX_PROXY_HEADER, true);
    }
    const outcome = `${isText} ${error} ${Math.clz32(length)} ${client?.replace(/\w+/g, 'a')}`;
    return { outcome, accepted: length !== undefined };
  },
};
