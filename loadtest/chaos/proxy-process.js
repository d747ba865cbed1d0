// The proxy. Each message from the parent gets one answer.
import cluster from 'node:cluster';
import { pathToFileURL } from 'node:url';

const [dist, configFile] = process.argv.slice(2);
const { startProxy } = await import(pathToFileURL(`${dist}/index.js`));
const proxy = await startProxy(configFile);

async function status() {
  const metrics = await proxy.registry.getMetricsAsJSON();
  const series = (name) => metrics.find((metric) => metric.name === `ringway_${name}`)?.values ?? [];
  const by = (label, values) => Object.fromEntries(values.map(({ labels, value }) => [labels[label], value]));
  const inFlight = series('upstream_in_flight');
  const handshakes = series('tls_handshake_failures_total').filter(({ labels }) => labels.side === 'client');
  // No upstream ever answers 503.
  const charged = series('requests_total').filter(
    ({ labels, value }) => labels.upstream && Number(labels.code) === 503 && value > 0,
  );
  return {
    pids: [process.pid, ...Object.values(cluster.workers).map((worker) => worker.process.pid)],
    upstreams: inFlight.map(({ labels }) => `${labels.pool}/${labels.upstream}`).sort(),
    inFlight: [...inFlight, ...series('client_connections')].reduce((sum, { value }) => sum + Math.abs(value), 0),
    reloads: by('result', series('config_reloads_total')),
    shortages: by('resource', series('shortages_total')).descriptors ?? 0,
    handshakeFailures: by('cause', handshakes),
    charged: charged.map(({ labels }) => labels.upstream),
  };
}

process.on('message', async (command) => {
  if (command === 'close') {
    await proxy.close();
    process.send('closed');
    return;
  }
  const refusal = command === 'reload' ? await proxy.reload().catch(String) : undefined;
  process.send({ refusal, ...(await status()) });
});
process.on('disconnect', () => process.exit());
process.send(proxy.addresses);
