import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { type Endpoint, formatEndpoint } from '../config/address.js';
import { codeOf, messageOf } from '../util/errors.js';

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'the address is in use',
  EACCES: 'permission denied; ports below 1024 need privileges',
  EADDRNOTAVAIL: 'this machine has no such address',
};

/** Returns the address that was bound. `field` names the setting in an error. */
export async function listen(server: Server, endpoint: Endpoint, field: string): Promise<string> {
  try {
    await once(server.listen({ host: endpoint.host || undefined, port: endpoint.port, backlog: 4096 }), 'listening');
  } catch (error) {
    const cause = CAUSES[codeOf(error) ?? ''] ?? messageOf(error);
    throw new Error(`${field}: cannot listen on ${formatEndpoint(endpoint)}: ${cause}`, { cause: error });
  }
  const { address, port } = server.address() as AddressInfo;
  return formatEndpoint({ host: address, port });
}
