// Works through the keys that have an entry.
import { parseStored } from '../../state/stored.js';
import { Lanes } from '../../util/lanes.js';
import { lower } from './atlas.js';
import type { Slot } from './book.js';
import type { Chart } from './chart.js';
import { closed, debtorsOf, isOwed, readEntry, sitesFor } from './entries.js';
import { type Entry, type Progress, storedEntry } from './records.js';
import type { Shift } from './shift.js';

const WIDTH = 8;
const PAUSE_MS = { least: 100, most: 10_000 };
const EXAMPLES = 20;
/** Beyond this many owed keys, a store is checked from its listing instead, where that gives the same result. */
export const OVERFLOW = { keys: 100_000 };

export class Debts {
  readonly #shift: Shift;
  readonly #lanes = new Lanes(WIDTH);
  readonly #busy = new Set<string>();
  #mended = 0;

  constructor(shift: Shift) {
    this.#shift = shift;
  }

  /** One scan. Gives the time until the next. */
  async round(): Promise<number> {
    const { host, progress, troubles } = this.#shift;
    const [began, mended, at] = [performance.now(), this.#mended, host.book.ledger.now()];
    const owed = { writes: new Set<string>(), deletes: new Set<string>() };
    const examples: Progress['examples'] = [];
    let [count, open] = [0, 0];
    const whole = await this.each(async (slot, entry, chart) => {
      for (const store of debtorsOf(chart, entry)) owed[entry.deleted ? 'deletes' : 'writes'].add(store);
      const why = entry.conflict ?? entry.failure;
      count += Number(entry.conflict !== undefined);
      if (why && examples.length < EXAMPLES) examples.push({ target: entry.target, why });
      open += Number(isOwed(entry));
      if (this.#busy.has(slot.name) || (!isOwed(entry) && (entry.lease || entry.flights))) return;
      if (host.book.owed > OVERFLOW.keys && (await this.#shed(slot, entry, chart))) return;
      if (isDue(entry, chart, host.book.ledger.now())) await this.#start(slot);
    });
    if (whole) {
      if (count > progress.conflicts) host.log.warn({ count }, 'objects have copies in conflict; see the status');
      progress.owed = { at, writes: [...owed.writes], deletes: [...owed.deletes] };
      Object.assign(progress, { conflicts: count, examples });
      if (open === 0) troubles.owed = undefined;
    }
    const idle = this.#mended === mended ? 5 * (performance.now() - began) : 0;
    return Math.min(PAUSE_MS.most, Math.max(PAUSE_MS.least, idle));
  }

  /** Whether the entries keep nothing on a store that is not the key's home. */
  async areAtHome(): Promise<boolean> {
    let away = false;
    const whole = await this.each((_slot, entry, chart) => {
      const { holders = [], deleted, also = [], shaky = {}, flights = [] } = entry;
      const named = [
        ...(deleted ? [] : holders),
        ...also,
        ...Object.keys(shaky),
        ...flights.flatMap((one) => (one.removes ? [] : one.stores)),
      ];
      const homes = chart.homesOf(entry.target);
      away ||= named.some((store) => chart.atlas.stores[store] && !homes.includes(store));
    });
    return whole && !away;
  }

  /** Says whether it saw them all. */
  async each(visit: (slot: Slot, entry: Entry, chart: Chart) => Promise<void> | void): Promise<boolean> {
    const { host, signal } = this.#shift;
    const { ledger } = host.book;
    for await (const page of ledger.scan()) {
      if (!page) return false;
      for (const [name, text] of page.records) {
        if (signal.aborted) return false;
        const target = parseStored(storedEntry, text)?.target;
        if (target === undefined) await ledger.swap({ name, from: text, to: '', shelf: 'busy' });
        else await visit({ name, target, text }, readEntry(text, target, ledger.now()), this.#shift.chart);
      }
    }
    return true;
  }

  #start(slot: Slot): Promise<void> {
    this.#busy.add(slot.name);
    return this.#lanes.start(async () => {
      const { outcome, copied, trouble } = await this.#shift.mend({ slot });
      this.#busy.delete(slot.name);
      if (outcome === 'done' || copied > 0) this.#mended++;
      this.#shift.troubles.owed = trouble ?? this.#shift.troubles.owed;
    });
  }

  /** Marks the stores that are owed the key as behind, and then lets its entry go. */
  async #shed(slot: Slot, entry: Entry, chart: Chart): Promise<boolean> {
    const { book, log } = this.#shift.host;
    const isBehind = ({ atlas }: Chart, store: string): boolean =>
      atlas.stores[store].standing === 'behind' && !atlas.stores[store].checking;
    if (!canShed(entry, chart)) return false;
    const fresh = debtorsOf(chart, entry).filter((store) => !isBehind(chart, store));
    if (fresh.length > 0) {
      const upstreams = fresh.map((store) => chart.atlas.stores[store].server.id);
      log.warn({ upstreams }, 'too many writes are owed, so these stores will be checked from their listings');
      await book.charts.edit((atlas) => {
        for (const store of fresh) lower(atlas, store, 'behind');
      });
    }
    const edited = await book.edit(slot, (now, latest) => {
      const sheds = canShed(now, latest) && debtorsOf(latest, now).every((store) => isBehind(latest, store));
      return [sheds ? closed(now) : undefined, sheds];
    });
    return edited?.result === true;
  }
}

function isDue({ retryAt = 0, waits, under }: Entry, { roster, own, atlas }: Chart, now: number): boolean {
  if (under !== undefined && under !== own.signature) return true;
  const stuck = waits?.every((store) => atlas.stores[store] && !roster.isUp(store));
  return !stuck && (retryAt <= now || retryAt > now + 60_000);
}

/** Whether the stores that took it could outvote the others from their listings alone. */
function canShed(entry: Entry, chart: Chart): boolean {
  const { holders, done, lease, flights, shaky, mixed, conflict, check, deleted } = entry;
  if (!holders || done || lease || flights || shaky || mixed || conflict || check || (deleted && chart.moving))
    return false;
  const sites = sitesFor(chart, entry, true);
  const right = sites.filter(({ client }) => holders.includes(client.name));
  const debtors = sites.filter((site) => !right.includes(site));
  // A holder that is itself away would be needed to tell a missed delete from a lost copy.
  const vouched = right.length > 0 && right.every(({ witness }) => witness);
  return vouched && debtors.every(({ standing }) => standing !== 'unknown') && debtors.length > 0;
}
