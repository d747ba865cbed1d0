import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { isSeq, parseDocument } from 'yaml';
import { HttpError } from '../http/errors.js';
import type { Sample } from './samples.js';

export const POOL = 'demo';

interface Settings {
  readonly port: number;
  readonly adminPort: number;
  readonly token: string;
  readonly listed: readonly Sample[];
  /** Written as a comment, for the visitor to bring in. */
  readonly spare: Sample;
}

export function writeDemoConfig(file: string, { port, adminPort, token, listed, spare }: Settings): void {
  const entry = ({ id, address }: Sample): string => `- { id: ${id}, address: ${address} }`;
  const text = `listen: 127.0.0.1:${port}
admin: { listen: 127.0.0.1:${adminPort}, token: "${token}" }
limits: { connections: 400 } # few enough for any descriptor limit
pools:
  ${POOL}:
    key: [{ header: X-User }, { cookie: user }, { query: user }]
    health: { path: /healthz, interval: 500ms }
    upstreams:
      ${listed.map(entry).join('\n      ')}
      # ${entry(spare)}
`;
  writeFileSync(file, text);
}

/** Adds an entry to the file as it is now, so that the visitor's edits and comments stay. */
export function addToConfig(file: string, { id, address }: Sample): void {
  const document = parseDocument(readFileSync(file, 'utf8'));
  const upstreams = document.getIn(['pools', POOL, 'upstreams']);
  if (document.errors.length > 0 || !isSeq(upstreams)) {
    throw new HttpError(409, `${file} must be valid YAML with a list at pools.${POOL}.upstreams`);
  }
  upstreams.add(document.createNode({ id, address }, { flow: true }));
  writeFileSync(`${file}.new`, document.toString({ lineWidth: 0 }));
  renameSync(`${file}.new`, file);
}
