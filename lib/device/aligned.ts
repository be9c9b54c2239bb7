import { integerOf } from '../base/fields.ts';
import { MAX_REQUEST_BYTES } from './device.ts';
import { fileAddon } from './native.ts';

export const PAGE_BYTES = 4096;
const MAX_POOLED_BYTES = 64 * 2 ** 20;

/** A zeroed Buffer that starts on a page boundary, which direct I/O can use without a copy. */
export function alignedBuffer(bytes: number): Buffer {
  const memory = Buffer.alloc(integerOf(bytes, ['bytes'], 0, 2 * MAX_REQUEST_BYTES) + PAGE_BYTES);
  const start = (PAGE_BYTES - fileAddon().pageOffset(memory)) % PAGE_BYTES;
  return memory.subarray(start, start + bytes);
}

/** Lends aligned buffers whose lengths are powers of two. */
export class BufferPool {
  private readonly freeByPower: Buffer[][] = Array.from({ length: 33 }, () => []);
  private pooledBytes = 0;
  private readonly prepare: ((buffer: Buffer) => void) | undefined;

  /** `prepare` sees each new buffer once. */
  constructor(prepare?: (buffer: Buffer) => void) {
    this.prepare = prepare;
  }

  borrow(leastBytes: number): Buffer {
    const power = 32 - Math.clz32(Math.max(leastBytes, PAGE_BYTES) - 1);
    const reused = this.freeByPower[power].pop();
    if (reused) {
      this.pooledBytes -= reused.length;
      return reused;
    }
    const buffer = alignedBuffer(2 ** power);
    this.prepare?.(buffer);
    return buffer;
  }

  giveBack(buffer: Buffer): void {
    if (this.pooledBytes + buffer.length > MAX_POOLED_BYTES) return;
    this.pooledBytes += buffer.length;
    this.freeByPower[31 - Math.clz32(buffer.length)].push(buffer);
  }
}
