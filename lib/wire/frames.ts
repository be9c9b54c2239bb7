// A frame is its payload's length and its type, each a little-endian 32-bit number, and then the payload.
import { IsoplaneError } from '../base/errors.ts';

export const HEADER_BYTES = 8;

/** `payload` is good only until the call returns. */
export type FrameHandler = (type: number, payload: Buffer) => void;

export function violation(problem: string): IsoplaneError {
  return new IsoplaneError('CONNECTION_FAILED', `the peer broke the protocol: ${problem}`);
}

/** Cuts a stream into frames. Only a frame that spans chunks is copied. */
export class FrameReader {
  maxPayloadBytes: number;
  private readonly onFrame: FrameHandler;
  private partial = Buffer.allocUnsafe(HEADER_BYTES);
  private filled = 0;

  constructor(maxPayloadBytes: number, onFrame: FrameHandler) {
    this.maxPayloadBytes = maxPayloadBytes;
    this.onFrame = onFrame;
  }

  /** Throws on the header of an oversize frame, after which the stream is of no use. */
  push(chunk: Buffer, length = chunk.length): void {
    let at = 0;
    while (at < length) {
      if (this.filled === 0 && length - at >= HEADER_BYTES) {
        const end = at + this.frameBytes(chunk, at);
        if (end <= length) {
          this.onFrame(chunk.readUInt32LE(at + 4), chunk.subarray(at + HEADER_BYTES, end));
          at = end;
          continue;
        }
      }
      at = this.accumulate(chunk, at, length);
    }
  }

  private frameBytes(bytes: Buffer, at: number): number {
    const payloadBytes = bytes.readUInt32LE(at);
    if (payloadBytes <= this.maxPayloadBytes) return HEADER_BYTES + payloadBytes;
    throw violation(`a frame of ${payloadBytes} bytes, where the limit is ${this.maxPayloadBytes}`);
  }

  private accumulate(chunk: Buffer, from: number, length: number): number {
    const wanted = this.filled < HEADER_BYTES ? HEADER_BYTES : this.frameBytes(this.partial, 0);
    if (wanted > this.partial.length) this.partial = Buffer.concat([this.partial], wanted);
    const copied = chunk.copy(this.partial, this.filled, from, Math.min(length, from + wanted - this.filled));
    this.filled += copied;
    if (this.filled === wanted && wanted === this.frameBytes(this.partial, 0)) {
      this.filled = 0;
      this.onFrame(this.partial.readUInt32LE(4), this.partial.subarray(HEADER_BYTES, wanted));
    }
    return from + copied;
  }
}
