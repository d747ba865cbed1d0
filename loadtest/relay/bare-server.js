// What Node's sockets alone cost: each client is joined to an upstream connection of its own, and no byte is looked at.
// Arguments: the port, a PEM file or nothing, then each upstream's host:port.
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { createServer as createSecureServer } from 'node:tls';

const BUFFER_BYTES = 256 * 1024;
const [port, pem, ...addresses] = process.argv.slice(2);
let turn = 0;

function join(client) {
  const [host, port] = addresses[turn++ % addresses.length].split(':');
  const [buffer, written] = [Buffer.allocUnsafeSlow(BUFFER_BYTES), () => upstream.resume()];
  // The buffer is not read into again until the write has let go of it.
  const callback = (size) => {
    client.write(buffer.subarray(0, size));
    if (client.writableLength === 0) return true;
    client.write('', written);
    return false;
  };
  // A TLS write always ends later, and stopping for each would cost more than a copy does.
  const copying = (size) => client.write(Buffer.from(buffer.subarray(0, size))) || true;
  const upstream = connect({ host, port, noDelay: true, onread: { buffer, callback: pem ? copying : callback } });
  client.on('data', (bytes) => upstream.write(bytes));
  client.on('error', () => {}).on('close', () => upstream.destroy());
  upstream.on('error', () => {}).on('close', () => client.end());
}

const options = { noDelay: true, ...(pem && { cert: readFileSync(pem), key: readFileSync(pem) }) };
(pem ? createSecureServer : createServer)(options, join).listen({
  host: '127.0.0.1',
  port: Number(port),
  backlog: 4096,
});
