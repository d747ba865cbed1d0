import { stat } from 'node:fs/promises';

const POLL_MS = 200;
/** A change is reported once this many polls in a row have agreed, since a file may be caught half-written. */
const STEADY_POLLS = 3;

/**
 * Notices when files change. It polls by path, which sees what `fs.watch` loses track of: an editor's rename, a
 * swapped symlink as in a Kubernetes volume, and network file systems.
 */
export class FileWatch {
  #files: readonly string[] = [];
  #known = '';
  #seen = '';
  #steady = 0;
  #timer: NodeJS.Timeout | undefined;

  /** Takes the files as they are now for known. Call it before reading them, so that no later change is missed. */
  async mark(files: readonly string[]): Promise<void> {
    const known = await signatureOf(files);
    this.#files = files;
    this.#known = known;
  }

  start(onChange: () => void): void {
    const timer = setTimeout(async () => {
      const files = this.#files;
      const seen = await signatureOf(files);
      if (this.#timer !== timer) return;
      this.#steady = seen === this.#seen ? this.#steady + 1 : 1;
      this.#seen = seen;
      if (this.#steady >= STEADY_POLLS && seen !== this.#known && files === this.#files) {
        this.#known = seen;
        onChange();
      }
      timer.refresh();
    }, POLL_MS);
    this.#timer = timer;
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}

async function signatureOf(files: readonly string[]): Promise<string> {
  const all = await Promise.all(files.map((file) => stat(file, { bigint: true }).catch(() => undefined)));
  return all.map((stats) => stats && [stats.dev, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs]).join('|');
}
