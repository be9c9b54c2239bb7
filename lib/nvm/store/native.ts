// The addon's store. native/core/pager.h and btree.h say what each call means.
import { addon } from '../../base/addon.ts';
import { type ErrorCode, IsoplaneError, reasonOf } from '../../base/errors.ts';
import type { NativeCounters, NativeSettings } from '../native.ts';

export const MAX_KEY_BYTES = 1024;
export const MAX_VALUE_BYTES = 16 * 2 ** 20;
/** In place of a descriptor, for a store in plain memory. */
export const NO_FILE = -1;

export interface NativeStore extends NativeCounters {
  /** The value's length, or -1. It is copied only if it fits. */
  get(key: Uint8Array, out: Uint8Array, seesStaged: boolean): number;
  getPart(key: Uint8Array, part: Uint8Array, offset: number): void;
  /** It may stop early, at 64 MiB. */
  scan(from: Uint8Array, to: Uint8Array, hasTo: boolean, limit: number, seesStaged: boolean): Buffer;
  /** The committed sequence, epoch, lineage, keys, spare pages, end page, and 1 if it allowed degraded mode. */
  state(): Float64Array;
  /** These three return how long the log record has become. */
  put(key: Uint8Array, value: Uint8Array): number;
  overwrite(key: Uint8Array, bytes: Uint8Array, offset: number): number;
  remove(key: Uint8Array): number;
  keep(): void;
  undo(): void;
  restartLog(): void;
  /** Returns where the log now ends. */
  seal(): number;
  apply(): void;
  stamp(epoch: number, lineage: number, allowsDegraded: boolean): void;
  /** A copy. Empty if the log no longer has it. */
  lastRecord(): Buffer;
  /** Pairs of 64-bit numbers, newest first: a lineage and its last sequence. */
  pastRuns(): Buffer;
  /** In place of `seal`, with another copy's record. */
  follow(record: Uint8Array): number;
  startRecording(): void;
  recordedTouches(): number;
  recording(): Buffer;
}

interface StoreAddon {
  openNvmStore(
    data: number,
    log: number,
    logPages: number,
    counts: boolean,
    ...settings: NativeSettings
  ): NativeStore;
  formatNvmStore(data: number, logPages: number, fastPages: number, id: number): void;
  /** Data pages, log pages, fast pages and the id. */
  readNvmHeader(data: number): Float64Array;
  patchNvmData(data: number, record: Uint8Array): void;
}

export function storeAddon(): StoreAddon {
  return addon<StoreAddon>();
}

/** Gives an error from the addon or the system a code, and the place that it is about. */
export function storeError(place: string, cause: unknown): IsoplaneError {
  if (cause instanceof IsoplaneError) return cause;
  const reason = reasonOf(cause);
  const [, code, problem] = /^(STORE_FULL|TOO_LARGE|DAMAGED|UNKNOWN_VERSION): (.*)/.exec(reason) ?? [];
  if (code === 'DAMAGED') return new IsoplaneError(code, `${place} is damaged: ${problem}`, { cause });
  return new IsoplaneError((code ?? 'IO_FAILED') as ErrorCode, `${place}: ${problem ?? reason}`, { cause });
}
