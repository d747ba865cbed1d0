// The PROXY protocol, versions 1 and 2: how a layer-4 balancer says who the client is.
import { isIPv4, isIPv6, SocketAddress } from 'node:net';
import { latin1 } from './bytes.js';
import { HttpError } from './errors.js';

const V1_START = latin1('PROXY ');
const V1_LONGEST = 107;
const V2_START = latin1('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
/** Version 2 allows 64 KiB of extensions, but balancers send a few hundred bytes. */
export const MAX_PROXY_HEADER = 4096;

interface ProxyHeader {
  readonly length: number;
  /** Absent when the balancer speaks for itself, as in a health check. */
  readonly client?: string;
}

/** Reads the header at the start of `bytes`. Undefined if it needs more. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  const startsLike = (start: Buffer): boolean =>
    bytes.subarray(0, start.length).every((byte, at) => byte === start[at]);
  if (startsLike(V1_START)) return parseText(bytes.toString('latin1', 0, V1_LONGEST));
  if (startsLike(V2_START)) return bytes.length < V2_FIXED ? undefined : parseBinary(bytes);
  throw new HttpError(400, 'the connection does not start with a PROXY header');
}

function parseText(text: string): ProxyHeader | undefined {
  // Section 2.1: anything up to the CRLF is ignored after UNKNOWN, even a lone CR or LF.
  const unknown = text.startsWith('PROXY UNKNOWN');
  const length = text.search(unknown ? /(?<=\r)\n/ : /\n/) + 1;
  if (length === 0 && text.length < V1_LONGEST) return undefined;
  if (unknown && length > 0) return { length };
  const line = text.slice(0, length);
  const [, version, client, server, ...ports] =
    /^PROXY TCP([46]) ([\da-fA-F.:]+) ([\da-fA-F.:]+) (\d{1,5}) (\d{1,5})\r\n$/.exec(line) ?? [];
  const valid = version === '4' ? isIPv4 : isIPv6;
  if (!version || !valid(client) || !valid(server) || ports.some((port) => Number(port) > 65_535)) throw malformed();
  return { length, client: version === '4' ? client : canonical(client) };
}

function parseBinary(bytes: Buffer): ProxyHeader | undefined {
  const [command, family, transport] = [bytes[12], bytes[13] >> 4, bytes[13] & 15];
  const size = bytes.readUInt16BE(14);
  const length = V2_FIXED + size;
  // Section 2.2: LOCAL is valid whatever its family says.
  if (command !== V2_LOCAL && (command !== V2_PROXY || family > 3 || transport > 2)) throw malformed();
  if (length > MAX_PROXY_HEADER) throw new HttpError(400, 'the PROXY header is larger than 4 KiB');
  if (bytes.length < length) return undefined;
  if (command === V2_LOCAL || family === 0 || family === 3 || transport === 0) return { length };
  if (size < (family === 1 ? 12 : 36)) throw malformed();
  if (family === 1) return { length, client: bytes.subarray(16, 20).join('.') };
  return { length, client: canonical(bytes.toString('hex', 16, 32).replace(/.{4}(?!$)/g, '$&:')) };
}

/** As a socket would report it, so that a client has one key with or without a balancer. */
function canonical(address: string): string {
  try {
    return new SocketAddress({ address, family: 'ipv6' }).address;
  } catch {
    throw malformed();
  }
}

function malformed(): HttpError {
  return new HttpError(400, 'the PROXY header is malformed');
}
