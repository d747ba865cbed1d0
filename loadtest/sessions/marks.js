import { readFileSync } from 'node:fs';
import { timeOf } from '../seeds/system.js';

const KINDS = [
  [/^upstream is down/, 'down'],
  [/^upstream written off/, 'down'],
  [/cannot reach an upstream/, 'cutOff'],
  [/^upstream is up/, 'up'],
];

/** When a life had each upstream marked down, by its log. */
export function marksOf(life, folder) {
  const marks = [];
  for (const line of readFileSync(`${folder}/${life.name}.log`, 'utf8').split('\n')) {
    if (!line.startsWith('{') || !line.endsWith('}')) continue;
    const { msg, time, pool, upstream: id, cause } = JSON.parse(line);
    const kind = KINDS.find(([pattern]) => pattern.test(msg))?.[1];
    if (!kind) continue;
    const open = marks.find((mark) => mark.pool === pool && mark.id === id && mark.to === life.to);
    if (open) open.to = timeOf(time);
    if (kind !== 'up') marks.push({ life: life.name, pool, id, kind, cause, from: timeOf(time), to: life.to });
  }
  return marks;
}
