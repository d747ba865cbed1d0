// Loaded into the proxy. Any connection to the port in WATCH_PORT is told the longest gap, in milliseconds, between turns of
// the event loop since the last one asked.
import { createServer } from 'node:net';

let [last, longest] = [performance.now(), 0];

function turn() {
  const now = performance.now();
  longest = Math.max(longest, now - last);
  last = now;
}

setInterval(turn, 1).unref();
createServer((socket) => {
  turn();
  socket.end(String(longest));
  longest = 0;
})
  .listen(Number(process.env.WATCH_PORT), '127.0.0.1')
  .unref();
