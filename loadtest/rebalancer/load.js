import { fileURLToPath } from 'node:url';
import { KEY_MARK } from '../relay/request.js';

const SCRIPT = fileURLToPath(new URL('../relay/generators/wrk.lua', import.meta.url));
const CONNECTIONS = 32;

/** Has wrk get the objects of a folder in turn, or put `body` in each. Throws unless every request succeeded. */
export async function applyLoad(rig, { url, folder, count, seconds, rate = 0, body }) {
  const head = `${body ? 'PUT' : 'GET'} /${folder}/${KEY_MARK} HTTP/1.1\r\nHost: objects\r\n`;
  const request = rig.write('request', body ? `${head}Content-Length: ${body.length}\r\n\r\n${body}` : `${head}\r\n`);
  const flags = ['-t', 1, '-c', CONNECTIONS, '-d', seconds, '--timeout', 10, '-s', SCRIPT];
  const command = ['wrk', ...flags, url, '--', request, KEY_MARK, count, rate];
  const output = await rig.run('load', command, (seconds + 30) * 1000);
  const result = JSON.parse(output.match(/^\{.*\}$/m)?.[0] ?? '{}');
  if (!result.requests || Object.values(result.errors).some(Boolean)) throw new Error(`requests failed\n${output}`);
  return result;
}
