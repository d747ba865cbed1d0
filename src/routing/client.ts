import { BlockList, isIP } from 'node:net';
import type { Subnet } from '../config/address.js';
import { latin1 } from '../http/bytes.js';
import { Field } from '../http/fields.js';
import type { Sender } from '../http/forward.js';
import type { RequestHead } from '../http/request-head.js';

const MAX_HOPS = 32;

/** Whom to believe about the client, and what to say about ourselves. */
export class ForwardingPolicy {
  readonly #trusted: BlockList | undefined;

  constructor(
    subnets: readonly Subnet[],
    readonly via: boolean,
  ) {
    if (subnets.length === 0) return;
    this.#trusted = new BlockList();
    for (const { address, prefix } of subnets) this.#trusted.addSubnet(address, prefix, familyOf(address));
  }

  trusts(address: string): boolean {
    return this.#trusted?.check(address, familyOf(address)) === true;
  }
}

/** The other end of a client connection. */
export class Client implements Sender {
  readonly address: string;
  readonly trusted: boolean;
  readonly via: boolean;
  #bytes: Buffer | undefined;

  constructor(
    address: string,
    readonly secure: boolean,
    readonly policy: ForwardingPolicy,
  ) {
    this.address = unmapped(address);
    this.trusted = policy.trusts(this.address);
    this.via = policy.via;
  }

  /** The client's address: going back through `X-Forwarded-For`, the first that is not a trusted proxy. */
  ip(head: RequestHead): Buffer {
    if (!this.trusted || (head.present & Field.ForwardedFor) === 0) {
      this.#bytes ??= latin1(this.address);
      return this.#bytes;
    }
    let client = this.address;
    for (const hop of head.list(Field.ForwardedFor).split(',').slice(-MAX_HOPS).reverse()) {
      if (hop.trim() === '') continue;
      // Some balancers add the client's port.
      const address = unmapped(
        hop
          .trim()
          .replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')
          .toLowerCase(),
      );
      if (!isIP(address)) break;
      client = address;
      if (!this.policy.trusts(address)) break;
    }
    return latin1(client);
  }
}

/** A dual-stack listener reports IPv4 clients as IPv6. They must hash alike on any listener. */
export function unmapped(address: string): string {
  return address.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address;
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}
