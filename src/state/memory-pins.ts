import type { PinConfig } from '../config/affinity-schema.js';
import { PinTable } from './pin-table.js';
import type { Digest, Pins } from './state.js';

/** Pins that only this process knows. */
export class MemoryPins implements Pins {
  onMove: Pins['onMove'];
  protected table: PinTable;

  constructor({ max, ttl }: PinConfig, clock?: () => number) {
    this.table = new PinTable(max, ttl, clock);
  }

  get evictions(): number {
    return this.table.evictions;
  }

  get stale(): boolean {
    return false;
  }

  configure({ max, ttl }: PinConfig): void {
    this.table.ttl = ttl;
    if (max !== this.table.capacity) this.table = this.table.resized(max);
  }

  peek(digest: Digest): string | undefined {
    const entry = this.table.find(digest);
    if (entry === 0) return undefined;
    this.table.use(entry);
    return this.table.holder(entry);
  }

  find(digest: Digest): string | undefined | Promise<string | undefined> {
    return this.peek(digest);
  }

  confirm(digest: Digest): string | undefined | Promise<string | undefined> {
    return this.peek(digest);
  }

  offer(digest: Digest, id: string, dead?: string): string | undefined | Promise<string | undefined> {
    const holder = this.peek(digest);
    if (holder !== undefined && holder !== dead) return holder;
    this.set(digest, id);
    return undefined;
  }

  claim(digest: Digest, id: string, dead?: string): string | Promise<string> {
    const found = this.offer(digest, id, dead);
    return typeof found === 'object' ? found.then((holder) => holder ?? id) : (found ?? id);
  }

  put(digest: Digest, id: string): Promise<void> | undefined {
    this.set(digest, id);
    return undefined;
  }

  /** Returns the pin's entry. */
  protected set(digest: Digest, id: string): number {
    const known = this.onMove ? this.table.find(digest) : 0;
    if (known !== 0 && this.table.holder(known) !== id) this.onMove?.(digest, id);
    return this.table.set(digest, id);
  }
}
