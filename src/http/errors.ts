/**
 * A message that breaks HTTP. `status` is the answer that a client gets for it; from an upstream it becomes a 502.
 * The text never quotes the message, so it is safe to log and to send.
 */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}
