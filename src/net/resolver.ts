// Node's resolver does not use EDNS, and some servers, such as Consul, then leave records out without saying so.
import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { Resolver as SystemResolver } from 'node:dns';
import { connect, isIP, isIPv6 } from 'node:net';
import packet, { type DecodedPacket, type Packet, type SrvData } from 'dns-packet';
import { parseEndpoint } from '../config/address.js';

const TIMEOUT_MS = 1000;
const ROUNDS = 2;
/** RFC 6891 section 6.2.5 suggests it. A server that cuts its answer silently cuts it here, so less would hide records. */
const UDP_SIZE = 4096;
const CODES: Record<number, string> = { 1: 'EFORMERR', 2: 'ESERVFAIL', 3: 'ENOTFOUND', 4: 'ENOTIMP', 5: 'EREFUSED' };

interface Data {
  A: string;
  AAAA: string;
  SRV: SrvData;
}

/** Asks DNS servers for whole answers: by UDP with EDNS (RFC 6891), and by TCP when one is truncated. */
export class Resolver {
  readonly #servers: readonly string[];
  /** The server that answered last is asked first. */
  #preferred = 0;
  readonly #open = new Set<(error: Error) => void>();
  #cancelled = false;

  /** Without `servers`, those of the system. */
  constructor(servers?: readonly string[]) {
    this.#servers = servers ?? new SystemResolver().getServers();
  }

  /** Rejects with the codes of `node:dns`, also when the name has no such record. */
  async resolve<Type extends keyof Data>(name: string, type: Type): Promise<Data[Type][]> {
    const failure = (code: string): Error => Object.assign(new Error(`query${type} ${code} ${name}`), { code });
    let code = 'ECONNREFUSED';
    for (let turn = 0, first = this.#preferred; turn < ROUNDS * this.#servers.length && !this.#cancelled; turn++) {
      const index = (first + turn) % this.#servers.length;
      const reply = await this.#ask(this.#servers[index], name.replace(/\.$/, ''), type).catch((error) =>
        String(error.code),
      );
      code = typeof reply === 'string' ? reply : rcodeOf(reply) === 0 ? '' : (CODES[rcodeOf(reply)] ?? 'EBADRESP');
      if (typeof reply === 'string' || (code !== '' && code !== 'ENOTFOUND')) continue;
      this.#preferred = index;
      // The records may be those of a name that this one is an alias for.
      const records = (reply.answers ?? []).filter((record) => record.type === type);
      if (code !== '' || records.length === 0) throw failure(code || 'ENODATA');
      return records.map((record) => (record as unknown as { data: Data[Type] }).data);
    }
    throw failure(code);
  }

  cancel(): void {
    this.#cancelled = true;
    for (const fail of this.#open) fail(errorOf('ECANCELLED'));
  }

  async #ask(server: string, name: string, type: keyof Data): Promise<DecodedPacket> {
    const where = isIP(server) ? { host: server, port: 53 } : parseEndpoint(server, 53);
    const plain: Packet = {
      type: 'query',
      id: randomInt(65_536),
      flags: packet.RECURSION_DESIRED,
      questions: [{ name, type }],
    };
    const additionals = [{ type: 'OPT', name: '.', udpPayloadSize: UDP_SIZE }] as Packet['additionals'];
    let reply = await this.#exchange({ ...plain, additionals }, where, overUdp);
    if (rcodeOf(reply) === 1 || rcodeOf(reply) === 4) reply = await this.#exchange(plain, where, overUdp);
    return reply.flag_tc ? this.#exchange(plain, where, overTcp) : reply;
  }

  #exchange(query: Packet, where: Where, transport: Transport): Promise<DecodedPacket> {
    let finish = (): void => {};
    return new Promise<DecodedPacket>((resolve, reject) => {
      const take = (bytes: Buffer): void => {
        const reply = replyTo(query, bytes);
        if (reply) resolve(reply);
      };
      const close = transport(query, where, take, reject);
      // If this process was the one that stalled, the answer is waiting to be read.
      const timer = setTimeout(() => setImmediate(reject, errorOf('ETIMEOUT')), TIMEOUT_MS);
      this.#open.add(reject);
      finish = () => {
        this.#open.delete(reject);
        clearTimeout(timer);
        close();
      };
    }).finally(() => finish());
  }
}

interface Where {
  readonly host: string;
  readonly port: number;
}

/** Returns a function that closes its socket. */
type Transport = (
  query: Packet,
  where: Where,
  take: (bytes: Buffer) => void,
  fail: (error: Error) => void,
) => () => void;

/** A socket of its own has a random port, and hears only from the server. */
const overUdp: Transport = (query, { host, port }, take, fail) => {
  const bytes = packet.encode(query);
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4')
    .on('message', take)
    .on('error', fail);
  socket.once('connect', () => socket.send(bytes)).connect(port, host);
  return () => socket.close();
};

const overTcp: Transport = (query, where, take, fail) => {
  let received = Buffer.alloc(0);
  const socket = connect(where)
    .on('error', fail)
    .on('close', () => fail(errorOf('EBADRESP')));
  socket.write(packet.streamEncode(query));
  socket.on('data', (bytes) => {
    received = Buffer.concat([received, bytes]);
    if (received.length < 2 || received.length < 2 + received.readUInt16BE()) return;
    take(received.subarray(2));
    socket.destroy();
  });
  return () => socket.destroy();
};

/** Undefined for anything that does not answer this query. */
function replyTo({ id, questions }: Packet, bytes: Buffer): DecodedPacket | undefined {
  if (bytes.length < 12 || bytes.readUInt16BE() !== id || bytes[2] < 0x80) return undefined;
  // A truncated answer may end in the middle of a record.
  if ((bytes.readUInt16BE(2) & packet.TRUNCATED_RESPONSE) !== 0) return { flag_tc: true, flags: 0 } as DecodedPacket;
  try {
    const reply = packet.decode(bytes);
    const [asked, told] = [questions, reply.questions].map((list) =>
      `${list?.[0]?.name} ${list?.[0]?.type}`.toLowerCase(),
    );
    // A server that cannot read a query may not repeat it.
    return asked === told || (reply.questions?.length === 0 && rcodeOf(reply) !== 0) ? reply : undefined;
  } catch {
    return undefined;
  }
}

function rcodeOf({ flags = 0 }: DecodedPacket): number {
  return flags & 15;
}

function errorOf(code: string): Error {
  return Object.assign(new Error(code), { code });
}
