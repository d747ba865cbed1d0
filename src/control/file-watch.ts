import { stat } from 'node:fs/promises';

const POLL_MS = 200;
/** A change is reported once this many polls in a row have agreed, since a file may be caught half-written. */
const STEADY_POLLS = 3;

/**
 * Notices when files change. It polls by path, which sees what `fs.watch` loses track of: an editor's rename, a
 * swapped symlink as in a Kubernetes volume, and network file systems.
 */
export class FileWatch {
  readonly #known = new Map<string, string>();
  #seen = '';
  #steady = 0;
  #timer: NodeJS.Timeout | undefined;

  /** Takes a file as it is now for known. Call it before reading the file, so that no later change is missed. */
  async mark(file: string): Promise<void> {
    this.#known.set(file, await signatureOf(file));
    this.#steady = 0;
  }

  /** Stops watching all other files. */
  keep(files: ReadonlySet<string>): void {
    for (const file of this.#known.keys()) if (!files.has(file)) this.#known.delete(file);
  }

  start(onChange: () => void): void {
    const timer = setTimeout(async () => {
      const files = [...this.#known.keys()];
      const seen = await Promise.all(files.map(signatureOf));
      if (this.#timer !== timer) return;
      this.#steady = seen.join('|') === this.#seen ? this.#steady + 1 : 1;
      this.#seen = seen.join('|');
      if (this.#steady >= STEADY_POLLS && files.some((file, at) => seen[at] !== this.#known.get(file))) {
        for (const [at, file] of files.entries()) this.#known.set(file, seen[at]);
        onChange();
      }
      timer.refresh();
    }, POLL_MS).unref();
    this.#timer = timer;
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}

async function signatureOf(file: string): Promise<string> {
  const stats = await stat(file, { bigint: true }).catch(() => undefined);
  return stats ? [stats.dev, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join() : '';
}
