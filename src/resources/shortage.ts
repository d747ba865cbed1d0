import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import { codeOf } from '../util/errors.js';

export const RESOURCES = ['descriptors', 'memory', 'log'] as const;
export type Resource = (typeof RESOURCES)[number];

/** How soon the control plane tries again what a shortage kept it from doing. */
export const RETRY_MS = 250;

const LACKS: Record<string, Resource> = {
  EMFILE: 'descriptors',
  ENFILE: 'descriptors',
  ENOBUFS: 'memory',
  ENOMEM: 'memory',
};

/** What this process lacked, if that is what the error means. */
export function shortageIn(error: unknown): Resource | undefined {
  // The system's resolver reports a file that it could not open as a name that it could not find.
  if ((error as NodeJS.ErrnoException | undefined)?.syscall === 'getaddrinfo' && outOfDescriptors())
    return 'descriptors';
  return LACKS[codeOf(error) ?? ''];
}

/** Running out of descriptors, memory or ports says nothing about an upstream's health. */
export function isOurFault(error: unknown): boolean {
  return shortageIn(error) !== undefined || codeOf(error) === 'EADDRNOTAVAIL';
}

export function outOfDescriptors(): boolean {
  try {
    closeSync(openSync(devNull, 'r'));
    return false;
  } catch (error) {
    return LACKS[codeOf(error) ?? ''] === 'descriptors';
  }
}
