import { once } from 'node:events';
import { type IncomingMessage, request as requestPlain } from 'node:http';
import { request as requestSecure } from 'node:https';
import { type Command, Option } from 'commander';
import { formatEndpoint } from '../config/address.js';
import { type Finding, formatFinding } from '../config/errors.js';
import { loadFile } from '../config/load.js';
import { isUnexpanded, UNEXPANDED } from '../config/unexpanded.js';
import { messageOf } from '../util/errors.js';

const TIMEOUT_MS = 10_000;
const MAX_ANSWER = 64 * 1024 * 1024;

export interface AdminFlags {
  readonly admin?: string;
  readonly token?: string;
  readonly config?: string;
  readonly json?: boolean;
}

interface Refusal {
  readonly error?: unknown;
  readonly locked?: unknown;
}

/** The proxy may be back in a moment. */
export class NoAnswer extends Error {}

export type CallAdmin = <Answer>(path: string, body?: object) => Promise<Answer>;

/** The flags of every command that talks to a running proxy. */
export function withAdminFlags(command: Command): Command {
  return command
    .addOption(
      new Option('--admin <address>', 'its admin listener: host:port or a URL (default: 127.0.0.1:9901)').env(
        'RINGWAY_ADMIN',
      ),
    )
    .addOption(new Option('--token <token>', 'its admin.token').env('RINGWAY_TOKEN'))
    .option('-c, --config <file>', 'take the address and the token from its config file')
    .option('--json', 'print JSON');
}

export async function adminClient(flags: AdminFlags): Promise<CallAdmin> {
  const loaded = flags.config === undefined ? undefined : await loadFile(flags.config);
  const settings = loaded?.config.admin ?? {};
  if (settings === false) throw new Error(`${flags.config} turns the admin listener off`);
  const { host, port } = settings.listen ?? { host: '', port: 9901 };
  const address = flags.admin ?? formatEndpoint({ host: /^(|0\.0\.0\.0|::)$/.test(host) ? '127.0.0.1' : host, port });
  const base = /^https?:\/\//i.test(address) ? address : `http://${address.replace(/^:?(?=\d+$)/, '127.0.0.1:')}`;
  if (!URL.canParse(base)) throw new Error('--admin takes host:port or a URL');
  const token = flags.token?.trim() ?? settings.token;
  const warning = loaded?.warnings.find(({ field }) => field === 'admin.token');
  return (path, body) => call(new URL(`${base.replace(/\/$/, '')}${path}`), token, body, warning);
}

async function call<Answer>(
  url: URL,
  token: string | undefined,
  body: object | undefined,
  warning?: Finding,
): Promise<Answer> {
  const headers = token ? { Authorization: `Bearer ${Buffer.from(token).toString('latin1')}` } : {};
  const options = { method: body ? 'POST' : 'GET', headers, agent: false, signal: AbortSignal.timeout(TIMEOUT_MS) };
  let response: IncomingMessage;
  let text = '';
  try {
    const request = (url.protocol === 'https:' ? requestSecure : requestPlain)(url, options);
    [response] = await once(request.end(body && Buffer.from(JSON.stringify(body))), 'response');
    for await (const piece of response.setEncoding('utf8')) {
      text += piece;
      if (text.length > MAX_ANSWER) throw new Error('the answer is too large');
    }
  } catch (error) {
    const cause = options.signal.aborted ? 'it took more than 10 s' : messageOf(error);
    throw new NoAnswer(`no answer from ${url.host} (${cause}); is the proxy running, with its admin listener there?`);
  }
  const answer = parse(text);
  if (response.statusCode === 401) throw new Error(whyUnauthorized(answer, token, warning));
  // The proxy is starting, or a balancer in front of it finds nobody.
  if ([502, 503, 504].includes(response.statusCode as number))
    throw new NoAnswer(`${url.host} cannot do it now: ${answer?.error ?? `status ${response.statusCode}`}`);
  if (answer === undefined) throw new Error(`${url.host} is not a Ringway admin listener`);
  if (response.statusCode !== 200) throw new Error(String(answer.error ?? `status ${response.statusCode}`));
  return answer as Answer;
}

/** `warning` is what the config file that was given says of its token. */
function whyUnauthorized(refusal: Refusal | undefined, token: string | undefined, warning?: Finding): string {
  if (refusal?.locked) return warning ? formatFinding(warning) : String(refusal.error);
  const cause = isUnexpanded(token) ? `the token given ${UNEXPANDED}` : 'the token is missing or wrong';
  return `${cause}; set RINGWAY_TOKEN or give --token`;
}

function parse(text: string): Refusal | undefined {
  try {
    const value = JSON.parse(text);
    return typeof value === 'object' && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}
