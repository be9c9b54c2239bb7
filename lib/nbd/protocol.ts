// The Network Block Device protocol's numbers, all of which are sent big-endian.

/** One range of bytes that clients may open. Offsets and lengths have been checked. `signal` says that the client is gone. */
export interface NbdExport {
  readonly size: number;
  read(target: Uint8Array, offset: number, signal: AbortSignal): Promise<unknown>;
  write(source: Uint8Array, offset: number, signal: AbortSignal): Promise<unknown>;
  trim(offset: number, length: number, signal: AbortSignal): Promise<unknown>;
  /** Covers every connection's settled writes and trims. */
  flush(): Promise<unknown>;
}

export const OPTION = { exportName: 1, abort: 2, list: 3, info: 6, go: 7 };
export const REPLY = {
  ack: 1,
  server: 2,
  info: 3,
  unsupported: 2 ** 31 + 1,
  invalid: 2 ** 31 + 3,
  unknown: 2 ** 31 + 6,
};
export const INFO = { export: 0, blockSize: 3 };
export const COMMAND = { read: 0, write: 1, disconnect: 2, flush: 3, trim: 4 };
export const ERROR = { io: 5, invalid: 22, noSpace: 28, shutdown: 108 };

export const FIXED_NEWSTYLE = 1;
export const NO_ZEROES = 2;
/** It has flags; takes flush, FUA and trim; and may be opened by several connections at once. */
export const EXPORT_FLAGS = 0b1_0010_1101;
export const FORCE_UNIT_ACCESS = 1;

export const OPTION_MAGIC = 'IHAVEOPT';
export const OPTION_REPLY_MAGIC = 0x3e889045565a9n;
export const REQUEST_MAGIC = 0x25609513;
export const SIMPLE_REPLY_MAGIC = 0x67446698;

/** What clients assume when they are not told. */
export const MAX_PAYLOAD_BYTES = 32 * 2 ** 20;
export const MAX_NAME_BYTES = 4096;
