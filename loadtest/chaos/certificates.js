import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';

export const NAMES = ['a.chaos.test', 'b.chaos.test'];
const KEYS = { rsa: 'RSA -pkeyopt rsa_keygen_bits:2048', ec: 'EC -pkeyopt ec_paramgen_curve:P-256' };
const [A, B] = NAMES;
/** What a listener may hold: one certificate, a list of one kind, or a mixed list. Each has both names. */
const LAYOUTS = [
  [`ec ${A} ${B}`],
  [`rsa ${A} ${B}`],
  [`ec ${A}`, `ec ${B}`],
  [`rsa ${A}`, `ec ${B}`],
  [`ec ${A}`, `rsa ${B}`, `rsa ${A}`],
  [`rsa ${B}`, `ec ${A}`, `rsa ${A}`, `ec ${B}`],
];
const EDITIONS = 2;

/**
 * An authority for this run, and what it has issued. A certificate is `{ cert, key, pem, kind, names, serial }`, with
 * the paths of its files in the first two, and their text in `pem`.
 */
export class Certificates {
  #folder;
  #made = 0;
  #editions;

  constructor(folder, upstreamHost) {
    this.#folder = folder;
    this.authority = this.#make(this.#key('ec'), 'authority', ['-addext', 'basicConstraints=critical,CA:TRUE']);
    this.upstream = this.#issue(this.#key('ec'), `IP:${upstreamHost}`);
    this.#editions = Array.from({ length: EDITIONS }, () => {
      const keys = { rsa: this.#key('rsa'), ec: this.#key('ec') };
      const issue = ([kind, ...names]) => ({ ...this.#issue(keys[kind], `DNS:${names.join(',DNS:')}`), kind, names });
      return new Map([...new Set(LAYOUTS.flat())].map((entry) => [entry, issue(entry.split(' '))]));
    });
    this.first = this.#offer(0, 0);
  }

  /** What the listener holds after a reload: the same, a renewal of it, or another layout. */
  next(random, { layout, edition }) {
    if (random.oneIn(6)) return this.#offer(random.below(LAYOUTS.length), edition);
    return this.#offer(layout, random.oneIn(3) ? (edition + 1) % EDITIONS : edition);
  }

  #offer(layout, edition) {
    return { layout, edition, list: LAYOUTS[layout].map((entry) => this.#editions[edition].get(entry)) };
  }

  #key(kind) {
    return this.#openssl(`genpkey -algorithm ${KEYS[kind]}`.split(' '));
  }

  #issue(key, names) {
    const signer = ['-CA', this.authority.cert, '-CAkey', this.authority.key];
    return this.#make(key, 'server', ['-addext', `subjectAltName=${names}`, ...signer]);
  }

  #make(key, subject, more) {
    const request = `req -x509 -config /dev/null -days 30 -subj /CN=${subject}`.split(' ');
    const cert = this.#openssl([...request, '-key', key, ...more]);
    const pem = { cert: readFileSync(cert, 'utf8'), key: readFileSync(key, 'utf8') };
    return { cert, key, pem, serial: new X509Certificate(pem.cert).serialNumber };
  }

  #openssl(args) {
    const file = `${this.#folder}/${this.#made++}.pem`;
    execFileSync('openssl', [...args, '-out', file], { stdio: 'pipe' });
    return file;
  }
}
