import { byId, element, fill } from './dom.js';
import type { Status, Warning } from './types.js';

export function showWarnings({ warnings }: Status): void {
  const panel = byId('warnings');
  panel.hidden = warnings.length === 0;
  const list = element('div', 'scroll', ...warnings.map(describe));
  fill(panel, element('h2', 'warn', 'Config warnings'), list);
}

function describe({ file, line, field, cause }: Warning): HTMLElement {
  const place = element('code', 'quiet', line ? `${file}:${line} ` : '');
  return element('p', '', place, element('span', 'name', field ? `${field}: ` : ''), cause);
}
