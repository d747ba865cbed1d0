import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

const queues = new WeakMap<Socket, Set<ServerResponse>>();

/** node:http never closes a response that is still queued behind another when their connection is lost. */
export function closeWith(socket: Socket, response: ServerResponse): void {
  const queue = queues.get(socket) ?? new Set();
  if (!queues.has(socket)) {
    queues.set(socket, queue);
    socket.once('close', () => {
      for (const queued of queue) queued.destroy().emit('close');
    });
  }
  queue.add(response);
  const leave = (): boolean => queue.delete(response);
  response.once('socket', leave).once('close', leave);
}
