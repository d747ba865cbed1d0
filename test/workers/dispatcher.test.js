import { pino } from 'pino';
import { expect, it, onTestFinished, vi } from 'vitest';
import { validateConfig } from '../../src/config/validate.js';
import { ListenerCounters } from '../../src/telemetry/counters.js';
import { RequestLog } from '../../src/telemetry/request-log.js';
import { Dispatcher } from '../../src/workers/dispatcher.js';
import { ask, head } from '../support/raw.js';
import { configFor } from '../support/ringway.js';

it('refuses a connection that has waited 10 seconds for a worker', async () => {
  const config = validateConfig(configFor(['127.0.0.1:9']), 'config');
  const dispatcher = new Dispatcher(
    { snapshot: { config } },
    new ListenerCounters(),
    new RequestLog(pino({ level: 'silent' })),
  );
  const [address] = await dispatcher.listen();
  let now = 0;
  // Each look at the clock finds 5 seconds gone.
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += 5000));
  onTestFinished(() => {
    clock.mockRestore();
    return dispatcher.close(0);
  });
  const answer = await ask(Number(address.split(':')[1]), head('GET /'));
  expect(answer).toMatchObject({ status: 503, body: expect.stringContaining('no worker is free') });
});
