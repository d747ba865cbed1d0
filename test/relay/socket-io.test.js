import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { expect, it, onTestFinished } from 'vitest';
import { keys } from '../support/client.js';
import { configFor, serve } from '../support/ringway.js';
import { startUpstreams } from '../support/upstreams.js';

async function startChat() {
  const upstreams = await startUpstreams(3);
  for (const { id, server } of upstreams) {
    const chat = new Server(server);
    chat.on('connection', (socket) => {
      socket.on('where', (reply) => reply({ id, transport: socket.conn.transport.name }));
    });
    onTestFinished(() => void chat.engine.close());
  }
  return serve(configFor(upstreams, { key: { query: 'user' } }));
}

function connect(port, options) {
  const socket = io(`http://127.0.0.1:${port}`, {
    forceNew: true,
    reconnection: false,
    ackTimeout: 15_000,
    ...options,
  });
  onTestFinished(() => void socket.close());
  return socket;
}

it('keeps a Socket.IO client on one of three servers through polling and the upgrade to WebSocket', async () => {
  const { port } = await startChat();
  const visit = async (user) => {
    const polling = connect(port, { query: { user }, upgrade: false });
    const { id } = await polling.emitWithAck('where');
    for (let turn = 0; turn < 3; turn++) {
      expect(await polling.emitWithAck('where')).toEqual({ id, transport: 'polling' });
    }
    const upgrading = connect(port, { query: { user } });
    expect(upgrading.io.engine.transport.name).toBe('polling');
    await expect.poll(() => upgrading.emitWithAck('where')).toEqual({ id, transport: 'websocket' });
    return id;
  };
  const ids = await Promise.all(keys(15, 'user').map(visit));
  expect(new Set(ids)).toEqual(new Set(['a', 'b', 'c']));
});

it('loses the same session without a key, which shows that the key is what holds it', async () => {
  const { port } = await startChat();
  const socket = connect(port, { upgrade: false });
  const error = await new Promise((resolve) => socket.io.on('error', resolve));
  expect(error.description).toBe(400);
});
