// Small transfers with the kernel's cache, made on the calling thread, where they take a fraction of the time that
// handing them to the thread pool does. When one returns false, the caller goes the usual way, which reports errors.
import { writeSync } from 'node:fs';
import type { Clock } from '../base/clock.ts';
import { PAGE_BYTES } from './aligned.ts';
import { fileAddon } from './native.ts';

const MOST_BYTES = 128 * 1024;
/** A write that took this long was made to wait, as the kernel does when too much is dirty. */
const STALL_MS = 5;
/** Writes then keep off this thread for so many times as long, so that stalls take at most 5% of its time. */
const REST_FACTOR = 20;

export class InlineIo {
  private readonly file: number;
  private readonly clock: Clock;
  private restsUntilMs = Number.NEGATIVE_INFINITY;

  constructor(file: number, clock: Clock) {
    this.file = file;
    this.clock = clock;
  }

  /** It never waits for the disk. */
  tryRead(target: Uint8Array, offset: number): boolean {
    return target.length <= MOST_BYTES && fileAddon().readCached(this.file, target, offset);
  }

  /** Whole pages only, since the kernel might have to read the rest of one first. */
  tryWrite(source: Uint8Array, offset: number): boolean {
    const { length } = source;
    if (length > MOST_BYTES || length % PAGE_BYTES > 0 || offset % PAGE_BYTES > 0) return false;
    const startMs = this.clock.now();
    if (startMs < this.restsUntilMs) return false;
    try {
      return writeSync(this.file, source, 0, length, offset) === length;
    } catch {
      return false;
    } finally {
      const endMs = this.clock.now();
      if (endMs - startMs > STALL_MS) this.restsUntilMs = endMs + REST_FACTOR * (endMs - startMs);
    }
  }
}
