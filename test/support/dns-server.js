// A DNS server whose answers a test decides, for the habits of Consul and Route 53 that dnsmasq does not have.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import packet from 'dns-packet';
import { onTestFinished } from 'vitest';
import { freePort } from './system.js';

/**
 * `answer({ name, type, edns, tcp })` gives the records' data, or `{ data, flags }`, or nothing for silence. It may also
 * give `before`, packets to send first, made by changing a copy of the answer.
 */
export async function startDnsServer(answer) {
  const port = await freePort();
  const dns = { address: `127.0.0.1:${port}`, queries: [] };
  const repliesTo = (query, tcp) => {
    const [{ name, type }] = query.questions;
    const asked = { name, type, tcp, edns: query.additionals.some((record) => record.type === 'OPT') };
    dns.queries.push(asked);
    const given = answer(asked);
    if (!given) return [];
    const { data = [], flags = 0, before = [] } = Array.isArray(given) ? { data: given } : given;
    const reply = {
      type: 'response',
      id: query.id,
      flags,
      questions: query.questions,
      answers: data.map((one) => ({ name, type, data: one })),
    };
    return [...before.map((change) => change(reply)), reply];
  };
  const udp = createSocket('udp4').on('message', (bytes, from) => {
    for (const reply of repliesTo(packet.decode(bytes), false))
      udp.send(Buffer.isBuffer(reply) ? reply : packet.encode(reply), from.port, from.address);
  });
  const tcp = createServer((socket) => {
    socket
      .on('error', () => {})
      .once('data', (bytes) => {
        // In two pieces, as a long answer arrives.
        for (const whole of repliesTo(packet.streamDecode(bytes), true).map(packet.streamEncode))
          socket.write(whole.subarray(0, 1), () => setImmediate(() => socket.end(whole.subarray(1))));
      });
  });
  await Promise.all([once(udp.bind(port, '127.0.0.1'), 'listening'), once(tcp.listen(port, '127.0.0.1'), 'listening')]);
  onTestFinished(() => {
    udp.close();
    tcp.close();
  });
  return dns;
}
