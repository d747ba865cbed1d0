// Runs a load generator. Each prints one line of JSON: { requests, seconds, p99Ms, errors: { kind: count } }.
import { fileURLToPath } from 'node:url';
import { KEY_MARK, requestText } from './request.js';

const script = (name) => fileURLToPath(new URL(`generators/${name}`, import.meta.url));

const GENERATORS = {
  wrk(rig, { work, url, seconds, rate = 0 }) {
    const flags = ['-t', 1, '-c', work.connections, '-d', seconds, '--timeout', 10, '-s', script('wrk.lua')];
    return ['wrk', ...flags, url, '--', rig.write('request', requestText(work, url)), KEY_MARK, work.keys, rate];
  },
  autocannon: (_rig, job) => ['node', script('autocannon.js'), JSON.stringify(job)],
  websocket: (_rig, job) => ['node', script('websocket.js'), JSON.stringify(job)],
};

/** Throws unless every request succeeded. */
export async function applyLoad(rig, job) {
  const output = await rig.run('load', GENERATORS[job.work.generator](rig, job), (job.seconds + 30) * 1000);
  const line = output.match(/^\{.*\}$/m);
  if (!line) throw new Error(`${job.work.generator} gave no result\n${output}`);
  const { errors, ...result } = JSON.parse(line[0]);
  const failures = Object.entries(errors).filter(([, count]) => count > 0);
  if (failures.length > 0) throw new Error(failures.map(([kind, count]) => `${count} ${kind} errors`).join(', '));
  if (result.requests === 0) throw new Error('no request was answered');
  return result;
}
