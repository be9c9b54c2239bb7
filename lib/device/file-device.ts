import { randomUUID } from 'node:crypto';
import { constants, existsSync, read, write } from 'node:fs';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemClock } from '../base/clock.ts';
import { IsoplaneError, invalid, reasonOf } from '../base/errors.ts';
import { booleanOf, objectOf, signalOf, textOf } from '../base/fields.ts';
import { parseBytes, type Size } from '../base/units.ts';
import { BufferPool, PAGE_BYTES } from './aligned.ts';
import { Calls, checkRange, type Device } from './device.ts';
import { isInMemory, openDirect } from './direct.ts';
import { checkRoom, fillWithRandomBytes } from './fill.ts';
import { InlineIo } from './inline-io.ts';
import { fileAddon } from './native.ts';
import { pagesWithin } from './pages.ts';
import { WriteOrder } from './write-order.ts';

export interface FileDeviceOptions {
  /** False goes through the kernel's cache. By default, direct I/O is used where it can be. */
  readonly direct?: boolean | undefined;
}

export interface ScratchOptions extends FileDeviceOptions {
  readonly size: Size;
  /** By default the temporary directory, or /var/tmp if that one is in memory. */
  readonly directory?: string | undefined;
  /** Stops the filling. */
  readonly signal?: AbortSignal | undefined;
}

function failure(action: string, cause: unknown): IsoplaneError {
  if (cause instanceof IsoplaneError) return cause;
  return new IsoplaneError('IO_FAILED', `could not ${action}: ${reasonOf(cause)}`, { cause });
}

function scratchDirectory(): string {
  const isUsable = existsSync(tmpdir()) && !isInMemory(tmpdir());
  return isUsable || process.env.TMPDIR || !existsSync('/var/tmp') ? tmpdir() : '/var/tmp';
}

/** A device on a real file. Any offset, length and buffer will do; aligned ones spare a copy. */
export class FileDevice implements Device {
  /** Whether reads and writes pass by the kernel's cache. */
  readonly isDirect: boolean;
  #size: number;
  readonly #handle: FileHandle;
  readonly #blockBytes: number;
  readonly #name: string;
  readonly #calls = new Calls();
  #inline: InlineIo | undefined;
  readonly #bounce = new BufferPool();
  readonly #order = new WriteOrder();

  private constructor(handle: FileHandle, size: number, blockBytes: number, name: string) {
    this.#size = size;
    this.isDirect = blockBytes > 1;
    this.#handle = handle;
    this.#blockBytes = blockBytes;
    this.#name = name;
    this.#inline = this.isDirect ? undefined : new InlineIo(handle.fd, systemClock);
  }

  /** @internal For a caller that has checked the range, and whose loop yields by itself. */
  get inline(): InlineIo | undefined {
    return this.#inline;
  }

  get size(): number {
    return this.#size;
  }

  /** Opens an existing file, at its present size, for reading and writing. */
  static async open(path: string, options: FileDeviceOptions = {}): Promise<FileDevice> {
    const wantsDirect = booleanOf(objectOf(options, [], ['direct']).direct ?? true, ['direct']);
    textOf(path, ['path']);
    let plain: FileHandle | undefined;
    try {
      plain = await open(path, constants.O_RDWR | constants.O_NONBLOCK);
      const stat = await plain.stat();
      if (!stat.isFile()) throw invalid(['path'], 'a regular file', path);
      const direct = wantsDirect ? await openDirect(path, constants.O_RDWR, stat.size) : undefined;
      if (direct) await plain.close();
      return new FileDevice(direct?.handle ?? plain, stat.size, direct?.blockBytes ?? 1, path);
    } catch (cause) {
      await plain?.close();
      throw failure(`open ${path}`, cause);
    }
  }

  /** Makes a file full of random bytes. It has no name, so it goes away however the process ends. */
  static async scratch(options: ScratchOptions): Promise<FileDevice> {
    const given = objectOf(options, [], ['size', 'directory', 'direct', 'signal']);
    const signal = signalOf(given.signal);
    const size = parseBytes(given.size, ['size']);
    const wantsDirect = booleanOf(given.direct ?? true, ['direct']);
    const directory = textOf(given.directory ?? scratchDirectory(), ['directory']);
    const path = join(directory, `isoplane-${randomUUID()}.scratch`);
    const fileBytes = Math.max(Math.ceil(size / PAGE_BYTES), 2) * PAGE_BYTES;
    let handle: FileHandle | undefined;
    try {
      await checkRoom(directory, fileBytes);
      handle = await open(path, 'wx+', 0o600);
      let direct: Awaited<ReturnType<typeof openDirect>>;
      try {
        // The block size is found by reading, and a hole can be read at any alignment.
        await handle.write(Buffer.alloc(2 * PAGE_BYTES, 1));
        if (wantsDirect) direct = await openDirect(path, constants.O_RDWR, fileBytes);
      } finally {
        await rm(path);
      }
      if (direct) await handle.close();
      handle = direct?.handle ?? handle;
      await fillWithRandomBytes(handle, fileBytes, signal);
      return new FileDevice(handle, size, direct?.blockBytes ?? 1, `the scratch file in ${directory}`);
    } catch (cause) {
      await handle?.close();
      throw signal?.aborted ? signal.reason : failure(`make a scratch file in ${directory}`, cause);
    }
  }

  async read(target: Uint8Array, offset: number): Promise<void> {
    checkRange(target, offset, this.size);
    this.#calls.begin();
    try {
      if (this.#isAligned(target, offset))
        return await this.#transfer(read, target, 0, target.length, offset);
      const { start, end } = this.#blocksOf(target, offset);
      const blocks = this.#bounce.borrow(end - start);
      await this.#transfer(read, blocks, 0, end - start, start);
      blocks.copy(target, 0, offset - start);
      this.#bounce.giveBack(blocks);
    } finally {
      this.#calls.end();
    }
  }

  async write(source: Uint8Array, offset: number): Promise<void> {
    checkRange(source, offset, this.size);
    this.#calls.begin();
    try {
      if (!this.isDirect || source.length === 0)
        return await this.#transfer(write, source, 0, source.length, offset);
      const { start, end } = this.#blocksOf(source, offset);
      await this.#order.run(start, end, end - start > source.length, () =>
        this.#isAligned(source, offset)
          ? this.#transfer(write, source, 0, source.length, offset)
          : this.#writeBounced(source, offset),
      );
    } finally {
      this.#calls.end();
    }
  }

  async flush(): Promise<void> {
    this.#calls.begin();
    try {
      await this.#handle.datasync();
    } catch (cause) {
      throw failure(`flush ${this.#name}`, cause);
    } finally {
      this.#calls.end();
    }
  }

  /** The pages then read as zeros, on a file system that has holes. */
  async trim(offset: number, length: number): Promise<void> {
    const { first, count } = pagesWithin(offset, length, this.size);
    this.#calls.begin();
    try {
      if (count > 0) await fileAddon().punchHole(this.#handle.fd, first * PAGE_BYTES, count * PAGE_BYTES);
    } catch (cause) {
      throw failure(`trim ${this.#name} at byte ${offset}`, cause);
    } finally {
      this.#calls.end();
    }
  }

  /** With direct I/O, the size must be a whole number of blocks. */
  async truncate(size: number): Promise<void> {
    if (!Number.isSafeInteger(size) || size < 0 || size % this.#blockBytes > 0) {
      const unit = this.isDirect ? `${this.#blockBytes}-byte blocks, unless direct is false` : 'bytes';
      throw invalid(['size'], `a whole number of ${unit}`, size);
    }
    this.#calls.begin();
    try {
      // A scratch file runs on past its size, with bytes that are not zeros.
      if (size > this.#size) await this.#handle.truncate(this.#size);
      await this.#handle.truncate(size);
      this.#size = size;
    } catch (cause) {
      throw failure(`resize ${this.#name}`, cause);
    } finally {
      this.#calls.end();
    }
  }

  async close(): Promise<void> {
    this.#inline = undefined;
    await this.#calls.close();
    await this.#handle.close();
  }

  #isAligned(bytes: Uint8Array, offset: number): boolean {
    const block = this.#blockBytes;
    if (block === 1 || bytes.length === 0) return true;
    return offset % block === 0 && bytes.length % block === 0 && fileAddon().pageOffset(bytes) % block === 0;
  }

  #blocksOf(bytes: Uint8Array, offset: number): { start: number; end: number } {
    const block = this.#blockBytes;
    return { start: offset - (offset % block), end: Math.ceil((offset + bytes.length) / block) * block };
  }

  async #writeBounced(source: Uint8Array, offset: number): Promise<void> {
    const block = this.#blockBytes;
    const { start, end } = this.#blocksOf(source, offset);
    const blocks = this.#bounce.borrow(end - start);
    if (start < offset) await this.#transfer(read, blocks, 0, block, start);
    const isLastRead = start < offset && end - start === block;
    if (offset + source.length < end && !isLastRead) {
      await this.#transfer(read, blocks, end - start - block, block, end - block);
    }
    blocks.set(source, offset - start);
    await this.#transfer(write, blocks, 0, end - start, start);
    this.#bounce.giveBack(blocks);
  }

  #transfer(
    call: typeof read | typeof write,
    bytes: Uint8Array,
    from: number,
    length: number,
    position: number,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      let done = 0;
      const step = (error: Error | null, moved: number | undefined): void => {
        done += moved ?? 0;
        if (error || moved === 0) {
          const action = `${call === read ? 'read' : 'write'} ${this.#name} at byte ${position + done}`;
          reject(failure(action, error ?? 'the file ends there'));
        } else if (done === length) {
          resolve();
        } else {
          (call as typeof read)(this.#handle.fd, bytes, from + done, length - done, position + done, step);
        }
      };
      step(null, undefined);
    });
  }
}
