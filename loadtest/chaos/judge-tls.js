import { BREAKS } from './clients/handshakes.js';
import { QUICK_MS } from './judge-spells.js';
import { inSpell } from './spells.js';

/**
 * Holds the handshakes against `offers`, which says what the listener may have held when, and the broken ones against
 * the proxy's counts. Returns the counts of what happened.
 */
export function judgeTls({ handshakes, picky, broken }, { offers, spells, failures }, checks) {
  const during = ({ began, ended }) => offers.filter(({ from, to }) => from <= ended && began <= to);
  const full = handshakes.filter(({ resumed }) => !resumed);
  for (const handshake of full) {
    const held = during(handshake).some(({ list }) => list.some(({ serial }) => serial === handshake.serial));
    if (!held) checks.fail('certificates', `one that was not in force: ${JSON.stringify(handshake)}`);
  }

  for (const visit of picky) {
    const held = during(visit);
    const fail = (check) => checks.fail(check, `${JSON.stringify(visit)}, layouts ${held.map(({ layout }) => layout)}`);
    const usable = ({ kind, names }) => kind === visit.kind && names.includes(visit.name);
    if (visit.hung) fail('hangs');
    else if (visit.answered) {
      if (!visit.resumed && held.every(({ layout }) => layout === held[0].layout)) fail('resumption');
    } else if (held.every(({ list }) => list.some(usable))) {
      const refused = visit.closed && inSpell(spells, visit) && visit.ended - visit.began <= 2 * QUICK_MS;
      if (!refused) fail('certificates');
    }
  }

  for (const { how, hung } of broken) if (hung) checks.fail('handshakes', `${how}: the connection stayed open`);
  const admitted = broken.filter((one) => !inSpell(spells, one));
  const ways = Object.keys(BREAKS).map((way) => [way, admitted.filter(({ how }) => how === way).length]);
  for (const [how, count] of ways) {
    const { cause } = BREAKS[how];
    const counted = failures[cause] ?? 0;
    if (cause && counted < count) checks.fail('handshakes', `${how}: ${counted} of ${count} counted as ${cause}`);
  }

  return {
    full: full.length,
    resumed: handshakes.length - full.length,
    certificates: new Set(full.map(({ serial }) => serial)).size,
    picky: picky.filter(({ answered }) => answered).length,
    broken: Object.fromEntries(ways),
  };
}
