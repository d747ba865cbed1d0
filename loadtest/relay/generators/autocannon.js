// HTTP load from autocannon. The argument is the job, as JSON.
import autocannon from 'autocannon';
import { requestFor, withKey } from '../request.js';
import { Latencies } from './latencies.js';

const { work, url, seconds } = JSON.parse(process.argv[2]);
const { connections } = work;
let key = 0;
let unanswered = 0;

function setupClient(client) {
  client.setRequests(
    Array.from({ length: Math.ceil(work.keys / connections) }, () => withKey(requestFor(work), key++)),
  );
  client.on('request', () => unanswered++);
}

const run = autocannon({ url, connections, setupClient, duration: seconds, sampleInt: 100 });
// autocannon's own percentiles are whole milliseconds.
const latencies = new Latencies();
const start = performance.now();
run.on('response', (_client, _status, _bytes, milliseconds) => {
  unanswered--;
  // The clock of a connection's first request also runs while the later connections are set up.
  latencies.record(Math.min(milliseconds, performance.now() - start));
});
const { errors, non2xx } = await run;
// autocannon reconnects in silence when a server hangs up. Each connection may have one request open at the end.
latencies.print({ socket: errors, status: non2xx, dropped: Math.max(0, unanswered - connections) });
