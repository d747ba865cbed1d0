import { randomBytes } from 'node:crypto';
import { appendFile, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';

const STEP = 64 * 1024;
const MOST = 2 * 1024 * 1024;
const PROBE = 32 * 1024;

/** A file system may compress zeros to nothing. */
const filler = promisify(randomBytes);

/** Room kept on the disk for the next start. LevelDB cannot open without writing its log out again. */
export class Reserve {
  readonly #file: string;
  readonly #probe: string;
  #size = 0;

  constructor(folder: string) {
    this.#file = join(folder, 'reserve');
    this.#probe = join(folder, 'probe');
  }

  /** Sizes it for a log of this many bytes, as far as there is room. */
  async cover(bytes: number): Promise<void> {
    const wanted = Math.min(MOST, (Math.ceil(bytes / STEP) + 1) * STEP);
    if (wanted === this.#size) return;
    const size = (await stat(this.#file).catch(() => undefined))?.size ?? 0;
    try {
      if (wanted < size) await truncate(this.#file, wanted);
      if (wanted > size) await appendFile(this.#file, await filler(wanted - size), { mode: 0o600 });
      this.#size = wanted;
    } catch {
      // The store's own writes will tell of a full disk.
    }
  }

  async release(): Promise<void> {
    this.#size = 0;
    await rm(this.#file, { force: true });
  }

  /** Rejects unless there is some room beside the reserve. */
  async probe(): Promise<void> {
    try {
      await writeFile(this.#probe, await filler(PROBE), { mode: 0o600 });
    } finally {
      await rm(this.#probe, { force: true });
    }
  }
}
