import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import { IsoplaneError } from '../base/errors.ts';
import type { BufferPool } from '../device/aligned.ts';
import {
  COMMAND,
  ERROR,
  FORCE_UNIT_ACCESS,
  MAX_PAYLOAD_BYTES,
  type NbdExport,
  REQUEST_MAGIC,
  SIMPLE_REPLY_MAGIC,
} from './protocol.ts';

const REQUEST_BYTES = 28;
const REPLY_BYTES = 16;
/** Past either, counting replies that the client has not yet taken, its socket is left unread. */
const MAX_OPEN_REQUESTS = 512;
const MAX_OPEN_BYTES = 64 * 2 ** 20;

interface Request {
  readonly flags: number;
  readonly type: number;
  readonly offset: number;
  readonly length: number;
  /** With the client's cookie in place. */
  readonly reply: Buffer;
  /** For a read or a write, unless it is refused for its length. */
  readonly buffer: Buffer | undefined;
}

function errorNumberOf(error: unknown): number {
  if (!(error instanceof IsoplaneError)) return ERROR.io;
  if (error.code === 'CLOSED') return ERROR.shutdown;
  const cause = (error.cause as NodeJS.ErrnoException | undefined)?.code;
  return error.code === 'STORE_FULL' || cause === 'ENOSPC' || cause === 'EDQUOT' ? ERROR.noSpace : ERROR.io;
}

/** Serves one client's requests, and answers each as it ends. */
export class Transmission {
  private readonly socket: Socket;
  private readonly target: NbdExport;
  private readonly buffers: BufferPool;
  private readonly header = Buffer.alloc(REQUEST_BYTES);
  /** The write whose payload is arriving. */
  private arriving: Request | undefined;
  private filled = 0;
  private openRequests = 0;
  private openBytes = 0;
  private readonly gone = new AbortController();
  private hasSaidGoodbye = false;
  private isLeaving = false;
  private isShuttingDown = false;

  constructor(socket: Socket, target: NbdExport, buffers: BufferPool) {
    this.socket = socket;
    this.target = target;
    this.buffers = buffers;
    socket.on('data', (chunk: Buffer) => this.receive(chunk));
    socket.on('end', () => this.leave());
    setMaxListeners(0, this.gone.signal);
    // What came before an orderly disconnect must still be carried out.
    socket.on('close', () => this.hasSaidGoodbye || this.gone.abort());
  }

  /** Refuses later requests, and ends the connection once the earlier ones are answered. */
  shutDown(): void {
    this.isShuttingDown = true;
    if (this.openRequests === 0) this.leave();
  }

  private get isFull(): boolean {
    return this.openRequests >= MAX_OPEN_REQUESTS || this.openBytes >= MAX_OPEN_BYTES;
  }

  private receive(chunk: Buffer): void {
    for (let at = 0; at < chunk.length && !this.isLeaving; ) {
      const { arriving } = this;
      if (arriving === undefined && this.isFull) return void this.socket.pause().unshift(chunk.subarray(at));
      const wanted = arriving ? arriving.length : REQUEST_BYTES;
      const copied = chunk.copy(arriving?.buffer ?? this.header, this.filled, at, at + wanted - this.filled);
      at += copied;
      this.filled += copied;
      if (this.filled < wanted) return;
      this.filled = 0;
      this.arriving = undefined;
      if (arriving) void this.answer(arriving);
      else this.begin();
    }
  }

  private begin(): void {
    const { header } = this;
    const [type, length] = [header.readUInt16BE(6), header.readUInt32BE(24)];
    // After either of these there is no telling where the next request starts.
    if (header.readUInt32BE(0) !== REQUEST_MAGIC || (type === COMMAND.write && length > MAX_PAYLOAD_BYTES)) {
      this.isLeaving = true;
      return void this.socket.destroy();
    }
    this.hasSaidGoodbye = type === COMMAND.disconnect;
    if (this.hasSaidGoodbye) return void this.leave();
    const reply = Buffer.allocUnsafe(REPLY_BYTES);
    reply.writeUInt32BE(SIMPLE_REPLY_MAGIC, 0);
    reply.writeInt32BE(header.readInt32BE(8), 8);
    reply.writeInt32BE(header.readInt32BE(12), 12);
    const buffer =
      type <= COMMAND.write && length <= MAX_PAYLOAD_BYTES ? this.buffers.borrow(length) : undefined;
    // An offset too large to be exact is still too large.
    const offset = header.readUInt32BE(16) * 2 ** 32 + header.readUInt32BE(20);
    const request = { flags: header.readUInt16BE(4), type, offset, length, reply, buffer };
    this.openRequests++;
    this.openBytes += buffer?.length ?? 0;
    if (type === COMMAND.write && length > 0) this.arriving = request;
    else void this.answer(request);
  }

  private refusalOf({ flags, type, offset, length, buffer }: Request): number {
    if (this.isShuttingDown) return ERROR.shutdown;
    if (flags > FORCE_UNIT_ACCESS || type > COMMAND.trim || (type === COMMAND.read && buffer === undefined))
      return ERROR.invalid;
    if (type === COMMAND.flush || offset + length <= this.target.size) return 0;
    return type === COMMAND.write ? ERROR.noSpace : ERROR.invalid;
  }

  private async answer(request: Request): Promise<void> {
    const { socket, target } = this;
    const { signal } = this.gone;
    const { flags, type, offset, length, reply, buffer } = request;
    const bytes = buffer && (buffer.length === length ? buffer : buffer.subarray(0, length));
    let errorNumber = this.refusalOf(request);
    try {
      if (errorNumber === 0) {
        if (bytes?.length)
          await (type === COMMAND.read
            ? target.read(bytes, offset, signal)
            : target.write(bytes, offset, signal));
        else if (type === COMMAND.trim) await target.trim(offset, length, signal);
        if (type === COMMAND.flush || (type !== COMMAND.read && flags === FORCE_UNIT_ACCESS))
          await target.flush();
      }
    } catch (error) {
      errorNumber = errorNumberOf(error);
    }
    reply.writeUInt32BE(errorNumber, 4);
    // The replies of one turn of the event loop go in one system call.
    if (socket.writableCorked === 0) {
      socket.cork();
      setImmediate(() => socket.uncork());
    }
    const hasData = type === COMMAND.read && errorNumber === 0;
    if (hasData) socket.write(reply);
    socket.write(hasData ? (bytes as Buffer) : reply, () => this.end(request));
  }

  private end({ buffer }: Request): void {
    this.openRequests--;
    this.openBytes -= buffer?.length ?? 0;
    if (buffer) this.buffers.giveBack(buffer);
    if (this.isLeaving || (this.isShuttingDown && this.openRequests === 0)) this.leave();
    else if (!this.isFull && this.socket.isPaused()) this.socket.resume();
  }

  /** The requests that have come whole are answered first. */
  private leave(): void {
    this.isLeaving = true;
    if (this.openRequests === (this.arriving ? 1 : 0)) this.socket.destroy();
  }
}
