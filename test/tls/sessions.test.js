import { EventEmitter } from 'node:events';
import { afterEach, expect, it, vi } from 'vitest';
import { keepSessions, sessionFor } from '../../src/net/tls/sessions.js';

afterEach(() => vi.useRealTimers());

function shakeHands(address, resumed, ticket) {
  const socket = Object.assign(new EventEmitter(), { isSessionReused: () => resumed });
  keepSessions(address, socket);
  socket.emit('secureConnect');
  socket.emit('session', ticket);
}

it('an upstream must show its certificate again after 10 minutes, however often it resumes', () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  const address = {};
  shakeHands(address, false, 'first');
  vi.advanceTimersByTime(599_000);
  shakeHands(address, true, 'renewed');
  expect(sessionFor(address)).toBe('renewed');
  vi.advanceTimersByTime(2000);
  expect(sessionFor(address)).toBeUndefined();
  shakeHands(address, false, 'verified');
  expect(sessionFor(address)).toBe('verified');
});
