import { createPrivateKey, X509Certificate } from 'node:crypto';
import { resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import { shortageIn } from '../resources/shortage.js';
import { messageOf } from '../util/errors.js';
import { type Path, type Problem, placeIn } from './errors.js';
import { readSmallText } from './files.js';
import type { Config } from './schema.js';
import { withSpelling } from './unexpanded.js';

type PemSettings = Partial<Record<(typeof FIELDS)[number], string>>;

type WithTls = Pick<Config, 'pools'> & Partial<Config>;

const FIELDS = ['ca', 'cert', 'key'] as const;

function settingsOf({ listen = [], redis, pools }: WithTls): [Path, PemSettings | undefined][] {
  type Entry = [Path, PemSettings | undefined];
  return [
    ...listen.flatMap(({ tls = [] }, index) =>
      tls.map((one, at): Entry => [['listen', ...placeIn(listen, index), 'tls', ...placeIn(tls, at)], one]),
    ),
    ...Object.entries(pools).map(([name, { tls }]): Entry => [['pools', name, 'tls'], tls]),
    [['redis', 'tls'], redis?.tls],
  ];
}

/**
 * Replaces the path of each certificate and key with its text, so that a renewed file is a changed config like any
 * other. `onFile` is told of each file before it is read.
 */
export async function readPemFiles(
  config: WithTls,
  folder: string,
  onFile?: (file: string) => Promise<void>,
): Promise<Problem[]> {
  const problems: Problem[] = [];
  for (const [path, settings] of settingsOf(config)) {
    if (!settings) continue;
    const before = problems.length;
    for (const field of FIELDS) {
      const value = settings[field];
      if (value === undefined || value.includes('-----BEGIN')) continue;
      const file = resolve(folder, value);
      await onFile?.(file);
      try {
        settings[field] = await readSmallText(file);
      } catch (error) {
        if (shortageIn(error)) throw error;
        // A long value may be a key that was pasted in as base64.
        const message = value.length > 150 ? "expected a file's path, or PEM text" : `${file}: ${messageOf(error)}`;
        problems.push({ path: [...path, field], message: withSpelling(message, value) });
      }
    }
    const flaw = problems.length === before ? flawIn(settings) : undefined;
    if (flaw) problems.push({ path: [...path, flaw[0]], message: flaw[1] });
  }
  return problems;
}

function flawIn({ ca, cert, key }: PemSettings): [string, string] | undefined {
  if ((cert === undefined) !== (key === undefined))
    return [cert === undefined ? 'cert' : 'key', '"cert" and "key" go together'];
  const attempts: [string, string, () => unknown][] = [
    ['ca', 'holds no PEM certificate', () => ca === undefined || new X509Certificate(ca)],
    ['cert', 'holds no PEM certificate', () => cert === undefined || new X509Certificate(cert)],
    [
      'key',
      'holds no PEM private key that opens without a passphrase',
      () => key === undefined || createPrivateKey(key),
    ],
    [
      'key',
      'does not belong to the certificate',
      () => !cert || !key || new X509Certificate(cert).checkPrivateKey(createPrivateKey(key)),
    ],
    ['cert', 'cannot be used: its chain is damaged, or its key is too weak', () => createSecureContext({ cert, key })],
  ];
  for (const [field, message, attempt] of attempts) {
    try {
      if (!attempt()) return [field, message];
    } catch {
      return [field, message];
    }
  }
  return undefined;
}
