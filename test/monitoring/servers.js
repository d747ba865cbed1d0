import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { request } from '../support/client.js';
import { accepts, freePort, startProcess, tempFolder, until } from '../support/system.js';
import { findTool } from '../support/tools.js';

export async function promtool(args, input = '') {
  const run = startProcess(findTool('promtool'), args);
  run.child.stdin.end(input);
  return { code: await run.exited, output: (run.stdout + run.stderr).trim() };
}

/** Scrapes `targets`, each an admin port and its labels, as the job "ringway". Returns a caller of its API. */
export async function startPrometheus(targets, rules) {
  const [folder, port] = [tempFolder(), await freePort()];
  const static_configs = targets.map(({ port, ...labels }) => ({ targets: [`127.0.0.1:${port}`], labels }));
  const config = {
    global: { scrape_interval: '500ms', evaluation_interval: '500ms' },
    rule_files: [rules],
    scrape_configs: [{ job_name: 'ringway', static_configs }],
  };
  writeFileSync(join(folder, 'prometheus.yaml'), stringify(config));
  const run = startProcess(findTool('prometheus'), [
    `--config.file=${join(folder, 'prometheus.yaml')}`,
    `--storage.tsdb.path=${join(folder, 'data')}`,
    `--web.listen-address=127.0.0.1:${port}`,
    // Otherwise the first scrape waits five seconds.
    '--scrape.discovery-reload-interval=100ms',
  ]);
  await until(async () => {
    if (run.child.exitCode !== null) throw new Error(`prometheus exited: ${run.stderr}`);
    return (await accepts(port)) && (await request(port, { path: '/-/ready' })).status === 200;
  });
  return async (path, parameters) => {
    const { status, body } = await request(port, { path: `/api/v1/${path}?${new URLSearchParams(parameters)}` });
    if (status !== 200) throw new Error(`${body} for ${JSON.stringify(parameters)}`);
    return JSON.parse(body).data;
  };
}
