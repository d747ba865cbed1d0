import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { tempFolder } from './system.js';

/**
 * A certificate authority that lasts as long as the test. `issue(...names)` gives a certificate, good for a server or a
 * client, for host names and IP addresses. Both have PEM text in `cert` and `key`, and paths in `certFile` and `keyFile`.
 * `issueOf(kind, ...names)` takes a curve, "rsa:2048" or "ed25519".
 */
export function createAuthority(name = 'Test authority') {
  const folder = tempFolder();
  let made = 0;
  const make = (subject, extensions, signer = [], kind = 'P-256') => {
    const stem = join(folder, String(made++));
    const [certFile, keyFile] = [`${stem}.crt`, `${stem}.key`];
    const key = kind.startsWith('P-') ? `ec -pkeyopt ec_paramgen_curve:${kind}` : kind;
    const request = `req -x509 -config /dev/null -newkey ${key} -nodes -days 2`.split(' ');
    const added = extensions.flatMap((extension) => ['-addext', extension]);
    const files = ['-out', certFile, '-keyout', keyFile];
    execFileSync('openssl', [...request, '-subj', `/CN=${subject}`, ...added, ...signer, ...files], { stdio: 'pipe' });
    return { certFile, keyFile, cert: readFileSync(certFile, 'utf8'), key: readFileSync(keyFile, 'utf8') };
  };
  const authority = make(name, ['basicConstraints=critical,CA:TRUE', 'keyUsage=critical,keyCertSign']);
  const issueOf = (kind, ...names) =>
    make(
      names[0],
      [`subjectAltName=${names.map((one) => `${isIP(one) ? 'IP' : 'DNS'}:${one}`)}`, 'basicConstraints=CA:FALSE'],
      ['-CA', authority.certFile, '-CAkey', authority.keyFile],
      kind,
    );
  return { ...authority, issueOf, issue: (...names) => issueOf('P-256', ...names) };
}

/** A certificate as a config names it. */
export function filesOf({ certFile, keyFile }) {
  return { cert: certFile, key: keyFile };
}
