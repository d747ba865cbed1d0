// Version 1 of the affinity cookie, a stored format: "v1.TAG.MAC". The tag stands for an upstream without naming it.
// The MAC tells the cookie of an upstream that has since been removed from a forgery.
import { createHmac, timingSafeEqual } from 'node:crypto';

const FORM = /^v1\.([\w-]{16})\.([\w-]{22})$/;

function sign(secret: string, parts: readonly string[], bytes: number): string {
  return createHmac('sha256', secret).update(parts.join('\0')).digest().toString('base64url', 0, bytes);
}

export function cookieValue(secret: string, pool: string, id: string): string {
  const tag = sign(secret, ['tag', pool, id], 12);
  return `v1.${tag}.${sign(secret, ['mac', pool, tag], 16)}`;
}

export function isGenuine(value: string, secrets: readonly string[], pool: string): boolean {
  const [, tag, mac] = FORM.exec(value) ?? [];
  if (tag === undefined) return false;
  return secrets.some((secret) => timingSafeEqual(Buffer.from(mac), Buffer.from(sign(secret, ['mac', pool, tag], 16))));
}

/** A second cookie says when the first was set, since a browser does not. It names part of the tag that it is about. */
export function stampOf(value: string, time: number): string {
  return `${value.slice(3, 9)}.${time.toString(36)}`;
}

/** NaN unless the stamp is about this value. */
export function timeIn(stamp: string, value: string): number {
  return stamp.startsWith(value.slice(3, 9)) ? Number.parseInt(stamp.slice(7, 17), 36) : Number.NaN;
}
