import { element } from './dom.js';

const MOST_REMEMBERED = 20_000;
const GOLDEN_ANGLE = 137.508;
const colours = new Map<string, string>();

/** Each new id takes a hue far from the last, and keeps it while the page is open. */
export function colourOf(id: string | null): string {
  if (id === null) return 'var(--line)';
  if (colours.size > MOST_REMEMBERED) colours.clear();
  const turn = colours.size;
  const colour = colours.get(id) ?? `oklch(${[0.64, 0.76, 0.7][turn % 3]} 0.14 ${(255 + turn * GOLDEN_ANGLE) % 360})`;
  colours.set(id, colour);
  return colour;
}

export function coloured(target: HTMLElement, id: string | null): HTMLElement {
  target.style.setProperty('--colour', colourOf(id));
  return target;
}

export function nameOf(id: string | null): HTMLElement {
  return coloured(element('span', 'name', id ?? 'no upstream'), id);
}
