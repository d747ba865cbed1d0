import { isIP, isIPv6 } from 'node:net';

/** How to speak TLS to a server. `ca`, `cert` and `key` are PEM text once the config is loaded. */
export interface ClientTls {
  ca?: string;
  cert?: string;
  key?: string;
  serverName?: string;
  verify: boolean;
  requireCloseNotify?: boolean;
}

/** Where an upstream listens: a host and port, or a Unix socket `path`. */
export interface Address {
  readonly host: string;
  readonly port: number;
  readonly path?: string;
  readonly secure: boolean;
  /** What the host's name stood for when it was last looked up. */
  readonly ips?: readonly string[];
  readonly tls?: ClientTls;
}

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

export interface Subnet {
  readonly address: string;
  readonly prefix: number;
}

/** A value that cannot be used. The message says why, and what to write instead. */
export class ValueError extends Error {}

const HOST_NAME = /^(?=.{1,254}$)(\w([\w-]{0,61}\w)?\.?)(?:(?<=\.)\w([\w-]{0,61}\w)?\.?)*$/;

export function isHostName(text: string): boolean {
  return HOST_NAME.test(text) && !/^[\d.]+$/.test(text);
}

export function parseAddress(text: string): Address {
  if (text.startsWith('unix:')) {
    const path = text.slice(5).replace(/^\/\/(?=\/)/, '');
    if (!path.startsWith('/')) throw new ValueError('a socket path must be absolute, as in unix:/run/app.sock');
    return { host: 'localhost', port: 0, path, secure: false };
  }
  refuseCredentials(text);
  const [, scheme, authority, rest] = /^(?:([a-z\d+.-]+):\/\/)?([^/?#]*)(.*)$/is.exec(text) as RegExpExecArray;
  const secure = scheme?.toLowerCase() === 'https';
  if (scheme && !secure && scheme.toLowerCase() !== 'http') {
    throw new ValueError(`"${scheme}://" is not supported; write host:port, http://, https:// or unix:`);
  }
  if (rest !== '' && rest !== '/') throw new ValueError(`"${text}" has a path; requests keep their own, so remove it`);
  const endpoint = parseEndpoint(authority, scheme ? (secure ? 443 : 80) : undefined);
  if (endpoint.port === 0) throw new ValueError('an upstream cannot have port 0');
  return { ...endpoint, secure };
}

/** A bare port means every interface. Port 0 asks for a free one. */
export function parseListen(text: string): Endpoint {
  const bare = /^(?:\*?:)?(\d+)$/.exec(text);
  return bare ? { host: '', port: parsePort(bare[1]) } : parseEndpoint(text.replace(/^http:\/\/|\/$/gi, ''));
}

export function parseEndpoint(text: string, defaultPort?: number): Endpoint {
  refuseCredentials(text);
  const match = /^(?:\[([^\]]*)\]|([^:]*))(?::([^:]*))?$/.exec(text);
  if (!match) throw new ValueError(`"${text}" is not host:port; an IPv6 address goes in brackets, as in [::1]:8080`);
  const [, literal, name, port] = match;
  const host = (literal ?? name).toLowerCase();
  if (port === undefined && /^\d+$/.test(host)) throw new ValueError(`"${text}" has no host; write 127.0.0.1:${text}`);
  if (literal === undefined ? !isIP(host) && !isHostName(host) : !isIPv6(host)) {
    throw new ValueError(`"${host}" is not a host name or an IP address`);
  }
  if (port !== undefined) return { host, port: parsePort(port) };
  if (defaultPort === undefined) throw new ValueError(`"${text}" has no port; write ${text}:80, for example`);
  return { host, port: defaultPort };
}

/** Comes first, since the other messages quote the address. */
function refuseCredentials(text: string): void {
  if (text.includes('@')) throw new ValueError('an address cannot hold a user name or password');
}

function parsePort(text: string): number {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65_535) throw new ValueError(`"${text}" is not a port (1 to 65535)`);
  return Number(text);
}

export function parseSubnet(text: string): Subnet {
  const [, address = '', bits] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const most = isIPv6(address) ? 128 : 32;
  if (!isIP(address) || Number(bits) > most) {
    throw new ValueError(`"${text}" is not an IP address or a range such as 10.0.0.0/8`);
  }
  return { address, prefix: bits === undefined ? most : Number(bits) };
}

export function formatEndpoint({ host, port }: Endpoint): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function formatAddress(address: Address): string {
  if (address.path !== undefined) return `unix:${address.path}`;
  return `${address.secure ? 'https://' : ''}${formatEndpoint(address)}`;
}

/** What to send as `Host` when the client did not say. */
export function authorityOf(address: Address): string {
  return address.path === undefined ? formatEndpoint(address) : address.host;
}
