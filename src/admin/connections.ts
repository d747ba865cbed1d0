import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { adminConnections } from '../resources/descriptors.js';

/** Keeps the listener within its share of the descriptors. The longest idle connection makes way, so a probe gets in. */
export function limitConnections(server: Server): void {
  /** Each with its number of open requests, in the order in which they were last used. */
  const open = new Map<Socket, number>();
  const note = (socket: Socket, change: number): void => {
    const requests = open.get(socket) ?? 0;
    if (open.delete(socket)) open.set(socket, requests + change);
  };
  server.on('connection', (socket) => {
    open.set(socket, 0);
    socket.on('close', () => open.delete(socket));
    const most = adminConnections();
    for (const [other, requests] of open) {
      if (open.size <= most) return;
      if (requests === 0) open.delete(other.destroy());
    }
  });
  server.on('request', ({ socket }, response) => {
    note(socket, 1);
    response.on('close', () => note(socket, -1));
  });
}
