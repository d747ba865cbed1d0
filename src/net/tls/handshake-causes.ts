import type { HandshakeCause } from '../../telemetry/counters.js';
import { codeOf } from '../../util/errors.js';

const CAUSES: readonly (readonly [RegExp, HandshakeCause])[] = [
  [/HTTP_REQUEST|HTTPS_PROXY_REQUEST|WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|UNKNOWN_PROTOCOL/, 'not_tls'],
  [/UNSUPPORTED_PROTOCOL|VERSION_TOO_LOW|PROTOCOL_VERSION|INAPPROPRIATE_FALLBACK/, 'version'],
  [/NO_SHARED_|NO_SUITABLE_|ALERT_HANDSHAKE_FAILURE|INSUFFICIENT_SECURITY/, 'cipher'],
  [/NO_APPLICATION_PROTOCOL/, 'alpn'],
  [/CERT|UNKNOWN_CA|UNABLE_TO_VERIFY|INVALID_CA|INVALID_PURPOSE/, 'certificate'],
  [/ECONNRESET|EPIPE/, 'closed'],
];

/** One of a fixed few, for a label. `detail` is the error's own code. */
export function describeHandshakeError(error: unknown): { cause: HandshakeCause; detail?: string } {
  const detail = codeOf(error);
  return { cause: CAUSES.find(([pattern]) => pattern.test(detail ?? ''))?.[1] ?? 'other', detail };
}
