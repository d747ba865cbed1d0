// The little of a ClientHello (RFC 8446 section 4.1.2) that the choice of a certificate needs. OpenSSL judges the rest.

export interface ClientHello {
  readonly name?: string;
  /** The signature schemes that the client takes. */
  readonly schemes?: readonly number[];
  /** The curves that it knows. */
  readonly groups?: readonly number[];
  /** Sent only by clients that know TLS 1.3. */
  readonly versions?: readonly number[];
}

const HANDSHAKE = 22;
const SERVER_NAME = 0;
const SUPPORTED_GROUPS = 10;
const SIGNATURE_ALGORITHMS = 13;
const SUPPORTED_VERSIONS = 43;
/** Browsers send about 2 KiB, in one record or a few. */
export const MAX_HELLO = 32 * 1024;
const MAX_RECORDS = 64;

/** Undefined if it needs more bytes. What cannot be read gives an empty hello. */
export function parseClientHello(bytes: Buffer): ClientHello | undefined {
  const fragments: Buffer[] = [];
  for (let at = 0; fragments.length < MAX_RECORDS; ) {
    if (at < bytes.length && bytes[at] !== HANDSHAKE) return {};
    const end = at + 5 > bytes.length ? at + 5 : at + 5 + bytes.readUInt16BE(at + 3);
    if (end > MAX_HELLO) return {};
    if (end > bytes.length) return undefined;
    fragments.push(bytes.subarray(at + 5, end));
    at = end;
    const size = at - 5 * fragments.length;
    if (size < 4) continue;
    const length = 4 + Buffer.concat(fragments, 4).readUIntBE(1, 3);
    if (size >= length) return readMessage(Buffer.concat(fragments, length));
  }
  return {};
}

function numbersIn(list: Buffer, lengthBytes: number): number[] {
  const numbers: number[] = [];
  for (let at = lengthBytes; at + 2 <= list.length; at += 2) numbers.push(list.readUInt16BE(at));
  return numbers;
}

function readMessage(message: Buffer): ClientHello {
  const hello: { -readonly [Key in keyof ClientHello]: ClientHello[Key] } = {};
  try {
    // After the type, length, version and random come the session id, cipher suites and compression methods.
    let at = 38;
    for (const lengthBytes of [1, 2, 1]) at += lengthBytes + message.readUIntBE(at, lengthBytes);
    for (at += 2; at < message.length; ) {
      const type = message.readUInt16BE(at);
      const data = message.subarray(at + 4, at + 4 + message.readUInt16BE(at + 2));
      at += 4 + data.length;
      if (type === SERVER_NAME) hello.name ??= data.toString('latin1', 5, 5 + data.readUInt16BE(3));
      else if (type === SUPPORTED_GROUPS) hello.groups = numbersIn(data, 2);
      else if (type === SIGNATURE_ALGORITHMS) hello.schemes = numbersIn(data, 2);
      else if (type === SUPPORTED_VERSIONS) hello.versions = numbersIn(data, 1);
    }
    return hello;
  } catch {
    return {};
  }
}
