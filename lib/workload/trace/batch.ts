import { BLOCK_BYTES } from './blocks.ts';
import { MAX_END_BYTES, MAX_REQUEST_BYTES } from './limits.ts';
import type { Row } from './row.ts';

export const READ = 0;
export const WRITE = 1;
export const TRIM = 2;
export const FLUSH = 3;

/** The shortest line is a digit and its end, which the last line of a block may have had added. */
export const BATCH_REQUESTS = Math.floor((BLOCK_BYTES + 1) / 2);

/** The reads and writes of one block of text, by column, and what is known of the trace so far. */
export class Batch {
  count = 0;
  /** Since the trace's first timestamp. It may step back. */
  readonly atMs = new Float64Array(BATCH_REQUESTS);
  readonly ops = new Uint8Array(BATCH_REQUESTS);
  /** From 0, in order of appearance. */
  readonly volumes = new Uint32Array(BATCH_REQUESTS);
  readonly offsets = new Float64Array(BATCH_REQUESTS);
  readonly sizes = new Uint32Array(BATCH_REQUESTS);

  format = '';
  /** For `csv`, the column map that is in force. */
  columns: string | undefined;
  /** `assumed` if the file does not give the unit, and seconds were taken. */
  timing: 'known' | 'assumed' | 'none' = 'known';
  trims = 0;
  flushes = 0;
  largestBytes = 0;
  largestLine = 0;

  /** Trims and flushes are only counted. */
  tally(op: number): void {
    if (op === TRIM) this.trims++;
    else this.flushes++;
  }

  add(row: Row, atMs: number, op: number, volume: number, offset: number, bytes: number): void {
    if (bytes > this.largestBytes) {
      if (bytes > MAX_REQUEST_BYTES) throw row.fault(`a request may be at most 2 GiB, not ${bytes} bytes`);
      this.largestBytes = bytes;
      this.largestLine = row.line;
    }
    if (offset + bytes > MAX_END_BYTES) throw row.fault('a request must end below byte 2^53');
    const i = this.count++;
    this.atMs[i] = atMs;
    this.ops[i] = op;
    this.volumes[i] = volume;
    this.offsets[i] = offset;
    this.sizes[i] = bytes;
  }
}
