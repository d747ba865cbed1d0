import { formatTable } from '../output.js';
import { CLAIMS } from './checks.js';

const list = (counts) =>
  Object.entries(counts)
    .map(([name, count]) => `${name} ${count}`)
    .join(', ');

export function formatReport(report) {
  const { machine, seed, seconds, workers, held, reloads, spells } = report;
  const { broken, ...handshakes } = report.tls;
  const amount = (when) => (name) =>
    ['heap', 'buffers'].includes(name) ? `${(held[when][name] / 2 ** 20).toFixed(1)} MiB` : `${held[when][name]}`;
  const columns = { Held: String, Fresh: amount('fresh'), Warm: amount('warm'), After: amount('after') };
  return [
    `${machine}; seed ${seed}, ${seconds} s, workers: ${workers}`,
    '',
    `Seconds: ${list(report.took)}`,
    `Requests: ${list(report.requests)}`,
    `Verified: ${list(report.verified)}`,
    `Of those, over TLS: ${list(report.overTls)}`,
    `Handshakes: ${list(handshakes)}`,
    `Broken handshakes: ${list(broken)}`,
    `Bodies with no length: ${list(report.unframed)}`,
    `Cancelled by the client: ${report.cancelled}. Delivered again and verified: ${report.retried}`,
    `Reloads: calm ${list(reloads.calm)}; storm ${list(reloads.storm)}`,
    `Faults: ${list(report.faults)}`,
    `Spells: ${list(spells.kinds)}. Reloads put off: ${spells.putOff}`,
    `Refused in a spell: by 503 ${report.refused[503]}, by close ${report.refused.close}, of a crowd ${spells.crowdRefused}`,
    `Allowed failures: ${list(report.allowed)} (by ${list(report.allowedBy)})`,
    '',
    formatTable(columns, Object.keys(held.fresh)),
    '',
    ...Object.entries(report.checks).flatMap(([name, { count, examples }]) => [
      count === 0 ? `ok      ${CLAIMS[name]}` : `FAILED  ${CLAIMS[name]} (${count})`,
      ...examples.map((example) => `          ${example}`),
    ]),
  ].join('\n');
}
