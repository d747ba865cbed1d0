const KIB = 1024;

/** Roughly what things hold in memory, in bytes. They are only weighed against each other: the use itself is measured. */
export const COST = {
  plain: 4 * KIB,
  secure: 56 * KIB,
  /** A connection in its PROXY header or its handshake. */
  arrival: 64 * KIB,
  /** The exchange that goes with an upstream connection. */
  exchange: 6 * KIB,
  /** Bytes that wait for a client to read them, or for an upstream to. */
  download: 48 * KIB,
  upload: 128 * KIB,
};
