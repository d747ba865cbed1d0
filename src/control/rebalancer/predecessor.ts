// A ledger goes by its pool's name, and a pool may be renamed in the middle of a move.
import { ATLAS, type Ledger } from '../../state/ledger.js';
import type { PoolReport, Report, State } from '../../state/state.js';
import { parseStored } from '../../state/stored.js';
import { isChecked } from '../../stores/survey.js';
import type { Debtors } from './atlas.js';
import { type Atlas, LEAD, storedAtlas, storedEntry, storedLead } from './records.js';

export interface Legacy {
  readonly atlas: Atlas;
  readonly debtors: Debtors;
}

/** The pools that have had a rebalancer on any instance, the latest first. */
export function keptPools({ others, past }: State): string[] {
  const reports = [...others.values(), ...past.former.map(({ report }) => report)];
  return reports.flatMap(({ state }) => state.flatMap(({ pool, homes }) => (homes ? pool : [])));
}

/** Whether the pool has no rebalancer on another instance, or had none on the last that stopped. */
export function ranWithout({ others, past }: State, name: string): boolean {
  const poolIn = ({ state }: Report): PoolReport[] => state.filter(({ pool }) => pool === name);
  const last = past.former.flatMap(({ report }) => poolIn(report)).slice(0, 1);
  return [...[...others.values()].flatMap(poolIn), ...last].some(({ homes }) => !homes);
}

/** What the first of these pools that had any of the stores has left on record. */
export async function legacyOf(
  state: State,
  pools: readonly string[],
  stores: readonly string[],
): Promise<Legacy | undefined> {
  for (const pool of new Set(pools)) {
    const ledger = state.ledger(pool);
    const atlas = parseStored(storedAtlas, await textOf(ledger, ATLAS));
    if (atlas && stores.some((store) => atlas.stores[store])) return { atlas, debtors: await debtorsIn(ledger, atlas) };
  }
  return undefined;
}

/** The last scan's word, and any store that is away and has been left out since. */
async function debtorsIn(ledger: Ledger, { stores }: Atlas): Promise<Debtors> {
  const { writes = [], deletes = [] } = parseStored(storedLead, await textOf(ledger, LEAD))?.progress.owed ?? {};
  const away = Object.keys(stores).filter((store) => !isChecked(stores[store].standing));
  const missed = new Set(deletes);
  for await (const page of ledger.scan()) {
    for (const [, text] of page?.records ?? []) {
      const { holders = [], deleted, done } = parseStored(storedEntry, text) ?? {};
      for (const store of deleted && !done ? away : []) if (!holders.includes(store)) missed.add(store);
    }
  }
  return { writes, deletes: [...missed] };
}

async function textOf(ledger: Ledger, name: string): Promise<string> {
  return (await ledger.swap({ name, from: '', to: '', shelf: 'pool' }))?.text ?? '';
}
