// Turns the rounds of a workload into medians and ratios, and those into a table.
import { formatSpread, formatTable } from '../output.js';
import { median, spread } from '../statistics.js';

/** The part of a fixed rate that a peer must reach in every round for its latency to count. */
const HELD = 0.97;

/** Ratios are taken within a round, where both sides met much the same machine. */
function ratio(entrant, reference, field) {
  return reference && spread(entrant.samples.map((sample, round) => sample[field] / reference.samples[round][field]));
}

export function summarise({ work, rate, entrants }, comparesBuilds) {
  const find = (name, control) => entrants.find((other) => other.name === name && other.control === control);
  const peers = entrants.map((entrant) => {
    const { name, control, samples } = entrant;
    const values = (field) => samples.map((sample) => sample[field]);
    const nginx = find('nginx', control);
    return {
      name,
      control,
      cpuUs: median(values('cpuUs')),
      perSecond: median(values('perSecond')),
      p99Ms: median(values('p99Ms')),
      busy: median(values('busy')),
      rssBytes: Math.max(...values('rssBytes')),
      cpuToNginx: ratio(entrant, nginx, 'cpuUs'),
      cpuToRingway: comparesBuilds ? ratio(entrant, find('ringway', control), 'cpuUs') : undefined,
      cpuToControl: control ? undefined : ratio(entrant, find(name, true), 'cpuUs'),
      p99ToNginx: rate && ratio(entrant, nginx, 'p99Ms'),
      heldRate: rate && Math.min(...values('perSecond')) >= rate * HELD,
      samples,
    };
  });
  return { work, rate, peers };
}

const whole = (value) => Math.round(value).toLocaleString('en');

export function formatResult({ work, rate, peers }) {
  const ratioColumn = (heading, field) =>
    peers.some((peer) => peer[field]) && { [heading]: (peer) => (peer[field] ? formatSpread(peer[field], 2) : '') };
  const columns = {
    Client: (peer) => (peer.control ? `${peer.name} (control)` : peer.name),
    'CPU µs/request': (peer) => peer.cpuUs.toFixed(1),
    ...ratioColumn('CPU vs nginx', 'cpuToNginx'),
    ...ratioColumn('CPU vs ringway', 'cpuToRingway'),
    ...ratioColumn('CPU vs control', 'cpuToControl'),
    'Requests/s': (peer) => whole(peer.perSecond),
    ...(rate && { 'Held the rate': (peer) => (peer.heldRate ? 'yes' : 'no') }),
    'p99 ms': (peer) => peer.p99Ms.toFixed(2),
    ...ratioColumn('p99 vs nginx', 'p99ToNginx'),
    'Core busy': (peer) => `${whole(peer.busy * 100)}%`,
    'RSS MB': (peer) => whole(peer.rssBytes / 1e6),
  };
  const load = `${work.connections} connections from ${work.generator}${rate ? `, ${whole(rate)} requests/s` : ''}`;
  return `${work.title} (${load})\n\n${formatTable(columns, peers)}`;
}
