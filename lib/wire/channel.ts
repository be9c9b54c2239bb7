import type { Socket } from 'node:net';
import { type FrameHandler, FrameReader, HEADER_BYTES } from './frames.ts';

export interface ChannelHandlers {
  /** If it throws, the channel closes with that error. */
  readonly onFrame: FrameHandler;
  /** Called once, however the channel ends. */
  readonly onClose: (error: unknown) => void;
}

/** Frames both ways over one socket. */
export class Channel {
  readonly socket: Socket;
  private readonly reader: FrameReader;
  private handlers: ChannelHandlers;
  private scratch: Buffer | undefined;

  /** The caller passes what the socket reads to `receive`. */
  constructor(socket: Socket, maxPayloadBytes: number, handlers: ChannelHandlers) {
    this.socket = socket;
    this.handlers = handlers;
    this.reader = new FrameReader(maxPayloadBytes, (type, payload) => {
      if (socket.writable) this.handlers.onFrame(type, payload);
    });
    let failure: unknown;
    socket.on('error', (error) => {
      failure ??= error;
    });
    socket.once('close', () => this.handlers.onClose(failure ?? new Error('the connection was closed')));
  }

  handOver(maxPayloadBytes: number, handlers: ChannelHandlers): void {
    this.reader.maxPayloadBytes = maxPayloadBytes;
    this.handlers = handlers;
  }

  receive(chunk: Buffer, length?: number): void {
    try {
      this.reader.push(chunk, length);
    } catch (error) {
      this.socket.destroy(error as Error);
    }
  }

  /** The payload is copied. */
  send(type: number, payload?: Uint8Array): void {
    this.sendFilled(type, payload?.length ?? 0, (room) => {
      if (payload) room.set(payload);
      return payload?.length ?? 0;
    });
  }

  /** `fill` writes the payload in place, and returns its length. */
  sendFilled(type: number, mostBytes: number, fill: (room: Buffer) => number): void {
    const { socket } = this;
    if (!this.scratch || this.scratch.length < HEADER_BYTES + mostBytes) {
      this.scratch = Buffer.allocUnsafe(HEADER_BYTES + mostBytes);
    }
    const length = fill(this.scratch.subarray(HEADER_BYTES, HEADER_BYTES + mostBytes));
    if (!socket.writable) return;
    const frame = this.scratch.subarray(0, HEADER_BYTES + length);
    frame.writeUInt32LE(length, 0);
    frame.writeUInt32LE(type, 4);
    // The socket keeps whatever it cannot write at once.
    if (socket.writableLength > 0) {
      socket.write(Buffer.from(frame));
      return;
    }
    socket.write(frame);
    if (socket.writableLength > 0) this.scratch = undefined;
  }

  close(): void {
    this.socket.destroy();
  }
}
