// The proxy. Each message from the parent gets one answer.
import cluster from 'node:cluster';
import { pathToFileURL } from 'node:url';

const [dist, configFile] = process.argv.slice(2);
const { startProxy } = await import(pathToFileURL(`${dist}/index.js`));
const proxy = await startProxy(configFile);

async function status() {
  const metrics = await proxy.registry.getMetricsAsJSON();
  const series = (name) => metrics.find((metric) => metric.name === `ringway_${name}`).values;
  const inFlight = series('upstream_in_flight');
  return {
    pids: [process.pid, ...Object.values(cluster.workers).map((worker) => worker.process.pid)],
    upstreams: inFlight.map(({ labels }) => `${labels.pool}/${labels.upstream}`).sort(),
    inFlight: [...inFlight, ...series('client_connections')].reduce((sum, { value }) => sum + Math.abs(value), 0),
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
process.send(proxy.addresses[0]);
