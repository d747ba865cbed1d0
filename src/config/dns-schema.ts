import { isIP } from 'node:net';
import type { z } from 'zod';
import { formatEndpoint, isHostName, parseEndpoint, ValueError } from './address.js';
import { choice, duration, integer, oneOrMore, scalar, section } from './values.js';

const resolver = scalar('an IP address with an optional port', (text) => {
  const endpoint = isIP(text) ? { host: text, port: 53 } : parseEndpoint(text, 53);
  if (!isIP(endpoint.host) || endpoint.port === 0)
    throw new ValueError(`"${text}" is not an IP address with an optional port`);
  return formatEndpoint(endpoint);
});
const resolvers = oneOrMore(resolver, 'a DNS server').optional();

const dnsName = scalar('a DNS name', (text) => {
  if (!isHostName(text)) throw new ValueError(`"${text.slice(0, 80)}" is not a DNS name; a port goes in "port"`);
  return text.toLowerCase().replace(/\.$/, '');
});

export const discoverSchema = section({
  dns: dnsName.describe('The full name to look up. Search domains are not applied.'),
  type: choice(['A', 'AAAA', 'SRV']).optional().describe('Defaults to A with a port, and SRV without.'),
  port: integer(1, 65_535).optional().describe("The upstreams' port, for A and AAAA."),
  scheme: choice(['http', 'https']).prefault('http'),
  interval: duration('10ms').prefault('5s').describe('Time between look-ups.'),
  settle: duration('0').prefault('1s').describe('How long a changed answer must stay the same before it is used.'),
  linger: duration('0').optional().describe('How long a healthy upstream stays after DNS last listed it.'),
  id: choice(['target', 'target:port']).optional().describe('What names an upstream that an SRV record gives.'),
  resolvers: resolvers.describe('DNS servers. Defaults to dns.resolvers.'),
}).transform((discover) => ({ ...discover, type: discover.type ?? (discover.port ? 'A' : 'SRV') }));

export const dnsSchema = section({
  resolvers: resolvers.describe("DNS servers. Defaults to the system's."),
  interval: duration('10ms').prefault('5s').describe('Time between look-ups of the host names in upstreams.'),
});

export type DiscoverConfig = z.output<typeof discoverSchema>;
export type DnsConfig = z.output<typeof dnsSchema>;
