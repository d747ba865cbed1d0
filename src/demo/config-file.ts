import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { isSeq, parseDocument } from 'yaml';
import { HttpError } from '../http/errors.js';
import { OBJECTS } from './objects.js';
import type { Sample } from './samples.js';
import { LISTING } from './store.js';

export const POOL = 'demo';
export const STORE_POOL = 'files';

interface Settings {
  readonly port: number;
  readonly adminPort: number;
  readonly token: string;
  readonly listed: readonly Sample[];
  readonly stores: readonly Sample[];
  /** Written as a comment, for the visitor to bring in. */
  readonly spare: Sample;
}

export function writeDemoConfig(file: string, { port, adminPort, token, listed, stores, spare }: Settings): void {
  const entry = ({ id, address }: Sample): string => `- { id: ${id}, address: ${address} }`;
  const text = `listen: 127.0.0.1:${port}
admin: { listen: 127.0.0.1:${adminPort}, token: "${token}" }
limits: { connections: 400 } # few enough for any descriptor limit
state: { file: state }
routes:
  - { prefix: ${OBJECTS.prefix}, pool: ${STORE_POOL} }
  - { prefix: /, pool: ${POOL} }
pools:
  ${POOL}:
    key: [{ header: X-User }, { cookie: user }, { query: user }]
    health: { path: /healthz, interval: 500ms }
    upstreams:
      ${listed.map(entry).join('\n      ')}
      # ${entry(spare)}
  ${STORE_POOL}:
    key: normalPath
    health: { interval: 500ms }
    replicas: { count: ${OBJECTS.copies} }
    rebalancer: { list: { lines: ${LISTING} }, rate: ${OBJECTS.rate} }
    upstreams:
      ${stores.map(entry).join('\n      ')}
`;
  writeFileSync(file, text);
}

/** Adds an entry to the file as it is now, so that the visitor's edits and comments stay. */
export function addToConfig(file: string, pool: string, { id, address }: Sample): void {
  const document = parseDocument(readFileSync(file, 'utf8'));
  const upstreams = document.getIn(['pools', pool, 'upstreams']);
  if (document.errors.length > 0 || !isSeq(upstreams)) {
    throw new HttpError(409, `${file} must be valid YAML with a list at pools.${pool}.upstreams`);
  }
  upstreams.add(document.createNode({ id, address }, { flow: true }));
  writeFileSync(`${file}.new`, document.toString({ lineWidth: 0 }));
  renameSync(`${file}.new`, file);
}
