// A WebSocket echo server on each host:port in the arguments.
import { once } from 'node:events';
import { WebSocketServer } from 'ws';

for (const address of process.argv.slice(2)) {
  const [host, port] = address.split(':');
  const server = new WebSocketServer({ host, port: Number(port) });
  server.on('connection', (socket) => {
    socket.on('message', (message) => socket.send(message));
    socket.on('error', () => socket.terminate());
  });
  await once(server, 'listening');
}
console.log('ready');
