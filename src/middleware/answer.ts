import { type IncomingMessage, ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { Failure } from '../proxy/contracts.js';

/** An answer of the middleware's own. Once a response has begun, cutting it short is all that is left. */
export function answer(response: ServerResponse, { status, message }: Pick<Failure, 'status' | 'message'>): void {
  if (response.headersSent) {
    if (!response.writableEnded) response.destroy();
    return;
  }
  const body = `${status} ${STATUS_CODES[status]}: ${message}\n`;
  const fields = { 'Content-Type': 'text/plain', 'Content-Length': body.length, 'Cache-Control': 'no-store' };
  response.writeHead(status, fields).end(body);
}

/** node:http gives an upgrade no response object, but one is needed for every answer other than 101. */
export function responseOn(socket: Socket, request: IncomingMessage): ServerResponse {
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  response.on('finish', () => socket.destroySoon());
  socket.on('drain', () => response.emit('drain'));
  // A client that stops sending before the tunnel is open has left.
  socket.on('end', () => response.statusCode === 101 || socket.destroy());
  return response;
}
