import { Agent, get } from 'node:http';

export const TRAFFIC = { perSecond: 100, users: 1000, minutes: 10 };
const BATCH = 10;

/** Sends requests to a loopback port until the time is up or the returned function is called. */
export function sendTraffic(port: number, onEnd: () => void): () => void {
  const agent = new Agent({ keepAlive: true });
  let sent = 0;
  let open = 0;
  const batches = setInterval(
    () => {
      for (let room = BATCH - open; room > 0; room--) {
        open++;
        const headers = { 'X-User': `user-${sent++ % TRAFFIC.users}` };
        get({ host: '127.0.0.1', port, agent, headers, signal: AbortSignal.timeout(5000) }, (response) =>
          response.resume(),
        )
          // A visitor who stops every upstream sees the failures on the page.
          .on('error', () => {})
          .on('close', () => open--);
      }
    },
    (1000 * BATCH) / TRAFFIC.perSecond,
  );
  const stop = (): void => {
    clearInterval(batches);
    clearTimeout(end);
    agent.destroy();
  };
  const end = setTimeout(() => {
    stop();
    onEnd();
  }, TRAFFIC.minutes * 60_000);
  return stop;
}
