import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { codeOf } from '../../util/errors.js';
import { claimFolder } from './folder.js';
import { type Batch, KEYS, parsePinsKey, type Records } from './format.js';
import { closeLevel, hasData, isDamage, isFull, type Level, openLevel, repairLevel } from './level.js';
import { Reserve } from './reserve.js';

const CRC_BYTES = 4;
/** About what LevelDB adds to a record. */
const OVERHEAD = 24;
const LEAST_GARBAGE = 64 * 1024;
/** LevelDB's manifest and its text log grow with each compaction until it is opened again, which is done after these. */
const RENEW = { compactions: 50, bytes: 64 * 1024 * 1024 };
const ALL_KEYS = ['!', '~'] as const;

export interface Contents {
  readonly records: Records;
  readonly created: boolean;
  /** Whether a record that was once written is missing or has changed. */
  readonly damaged: boolean;
}

/** Checksummed records in LevelDB, for one writer. It gives back the room of those that are replaced or deleted. */
export class Store {
  readonly #folder: string;
  readonly #reserve: Reserve;
  /** An empty database, held for its lock alone. The other's is let go each time that it is opened again. */
  #lock: Level | undefined;
  #level: Level | undefined;
  #failed = false;
  #closed = false;
  /** Values are kept too, but for the pins', in case the folder is removed. */
  readonly #index = new Map<string, { crc: number; size: number; value?: Buffer }>();
  /** LevelDB holds its lock file open, so no other file can have this number. */
  #inode: bigint | undefined;
  /** What the folder had, from when it was found removed until it is open again. */
  #lost: Batch | undefined;
  /** The same, until it has been written again. */
  #restoring: Batch | undefined;
  /** The XOR of the records' checksums. LevelDB skips a damaged part of its log in silence, and this shows it. */
  #sum = 0;
  /** `logged` is no less than what LevelDB's log holds. */
  readonly #bytes = { live: 0, garbage: 0, logged: 0 };
  #sinceOpen = { compactions: 0, bytes: 0 };
  #compacting = false;
  #unsure: Batch = new Map();

  constructor(folder: string) {
    this.#folder = folder;
    this.#reserve = new Reserve(folder);
  }

  async open(): Promise<Contents> {
    try {
      const contents = await this.#open().catch(async (error) => {
        if (!isFull(error)) throw error;
        await this.#reserve.release();
        return this.#open();
      });
      await this.#reserve.cover(0);
      return contents;
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** LevelDB would go on writing to files that have been removed. This rejects once when it finds that they have. */
  async renewIfRemoved(): Promise<Batch | undefined> {
    const lost = this.#lost;
    if (lost === undefined) {
      if ((await this.#inodeNow()) === this.#inode) return undefined;
      this.#lost = new Map([...this.#index].flatMap(([key, { value }]) => (value ? [[key, value]] : [])));
      throw new Error('it has been removed or replaced');
    }
    this.#restoring = lost;
    await this.#release();
    await claimFolder(this.#folder);
    this.#index.clear();
    this.#sum = 0;
    Object.assign(this.#bytes, { live: 0, garbage: 0, logged: 0 });
    await this.#reserve.release();
    const { records } = await this.#open();
    [this.#lost, this.#failed] = [undefined, false];
    if (this.#closed) await this.#release();
    return new Map([...[...records.keys()].map((key) => [key, undefined] as const), ...lost]);
  }

  /** All or nothing, and synced. One at a time; after a failure, the next must have every key of the one that failed. */
  async write(batch: Batch): Promise<void> {
    if (this.#failed || (this.#worn && !this.#compacting)) await this.#reopen();
    const sealed = [...batch].map(([key, value]) => [key, value && seal(key, value)] as const);
    let sum = this.#sum;
    for (const [key, value] of sealed) sum ^= (this.#index.get(key)?.crc ?? 0) ^ (value?.readInt32LE(0) ?? 0);
    const total = Buffer.alloc(CRC_BYTES);
    total.writeInt32LE(sum);
    const level = this.#level as Level;
    this.#failed = true;
    await level.batch(
      [...sealed, [KEYS.sum, total] as const].map(([key, value]) =>
        value ? { type: 'put', key, value } : { type: 'del', key },
      ),
      { sync: true },
    );
    [this.#failed, this.#restoring] = [false, undefined];
    for (const [key, value] of sealed) {
      this.#account(key, value);
      this.#bytes.logged += sizeOf(key, value);
      this.#sinceOpen.bytes += sizeOf(key, value);
    }
    await this.#reserve.cover(this.#bytes.logged);
    this.#compactIfDue(level);
  }

  /** Whether the key has been written, is to be written again, or may have been by a write that is under way or has failed. */
  mayHave(key: string): boolean {
    return this.#index.has(key) || this.#unsure.has(key) || this.#restoring?.has(key) === true;
  }

  /** The next write is to be of these. */
  expect(batch: Batch): void {
    this.#unsure = batch;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#release();
  }

  #inodeNow(): Promise<bigint | undefined> {
    return stat(join(this.#folder, 'data', 'LOCK'), { bigint: true }).then(
      ({ ino }) => ino,
      (error) => (codeOf(error) === 'ENOENT' ? undefined : this.#inode),
    );
  }

  async #release(): Promise<void> {
    const open = [this.#level, this.#lock];
    this.#lock = undefined;
    for (const level of open) if (level) await closeLevel(level).catch(() => {});
  }

  get #worn(): boolean {
    return this.#sinceOpen.compactions >= RENEW.compactions || this.#sinceOpen.bytes >= RENEW.bytes;
  }

  async #open(): Promise<Contents> {
    const [lock, data] = [join(this.#folder, 'lock'), join(this.#folder, 'data')];
    this.#lock ??= await openLevel(lock, true).catch(async (error) => {
      if (!isDamage(error)) throw error;
      await repairLevel(lock);
      return openLevel(lock, true);
    });
    const created = !(await hasData(data));
    try {
      return { ...(await this.#read(data, created)), created };
    } catch (error) {
      await this.#level?.close();
      if (!isDamage(error)) throw error;
      await repairLevel(data);
      return { ...(await this.#read(data, false)), created, damaged: true };
    }
  }

  async #read(folder: string, create: boolean): Promise<Omit<Contents, 'created'>> {
    const level = await openLevel(folder, create);
    this.#level = level;
    this.#inode = await this.#inodeNow();
    const records = new Map<string, Buffer>();
    let [sum, damaged] = [0, false];
    for (const [key, value] of await level.iterator({ highWaterMarkBytes: 1024 * 1024 }).all()) {
      if (key === KEYS.sum && value.length === CRC_BYTES) {
        sum = value.readInt32LE(0);
      } else if (value.length >= CRC_BYTES && value.readInt32LE(0) === crcOf(key, value.subarray(CRC_BYTES))) {
        records.set(key, value.subarray(CRC_BYTES));
        this.#account(key, value);
      } else {
        damaged = true;
        await level.del(key);
      }
    }
    this.#bytes.garbage = (await level.approximateSize(...ALL_KEYS)) - this.#bytes.live;
    return { records, damaged: damaged || sum !== this.#sum };
  }

  /** After a failed write LevelDB accepts more, but puts them where its recovery will not find them. */
  async #reopen(): Promise<void> {
    this.#failed = true;
    // An attempt on a full disk would leave files behind.
    await this.#reserve.probe();
    await this.#level?.close();
    const level = await openLevel(join(this.#folder, 'data'), false);
    this.#level = level;
    this.#bytes.logged = 0;
    this.#sinceOpen = { compactions: 0, bytes: 0 };
    if (this.#closed) await level.close();
  }

  #account(key: string, value: Buffer | undefined): void {
    const old = this.#index.get(key) ?? { crc: 0, size: 0 };
    const kept = parsePinsKey(key) ? undefined : value?.subarray(CRC_BYTES);
    const now = value && { crc: value.readInt32LE(0), size: sizeOf(key, value), value: kept && Buffer.from(kept) };
    if (now) this.#index.set(key, now);
    else this.#index.delete(key);
    this.#sum ^= old.crc ^ (now?.crc ?? 0);
    this.#bytes.live += (now?.size ?? 0) - old.size;
    this.#bytes.garbage += old.size;
  }

  /** LevelDB compacts only as more is written, so a store that has emptied would stay large. */
  #compactIfDue(level: Level): void {
    const bytes = this.#bytes;
    if (this.#compacting || this.#worn || bytes.garbage < Math.max(LEAST_GARBAGE, bytes.live / 2)) return;
    this.#compacting = true;
    bytes.garbage = 0;
    this.#sinceOpen.compactions++;
    const { logged } = bytes;
    const done = (): void => {
      bytes.logged = Math.max(0, bytes.logged - logged);
      this.#compacting = false;
    };
    // If it fails, so does the next write.
    level.compactRange(...ALL_KEYS).then(done, done);
  }
}

function crcOf(key: string, value: Buffer): number {
  return crc32(value, crc32(key)) | 0;
}

function seal(key: string, value: Buffer): Buffer {
  const sealed = Buffer.allocUnsafe(CRC_BYTES + value.length);
  value.copy(sealed, sealed.writeInt32LE(crcOf(key, value)));
  return sealed;
}

function sizeOf(key: string, value: Buffer | undefined): number {
  return OVERHEAD + key.length + (value?.length ?? 0);
}
