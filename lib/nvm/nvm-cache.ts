import { refusal } from '../base/errors.ts';
import { recordOf, textOf } from '../base/fields.ts';
import { allOnceSettled, inParallel } from '../base/parallel.ts';
import { BufferPool, PAGE_BYTES } from '../device/aligned.ts';
import { checkRange, type Device, deviceOf } from '../device/device.ts';
import { PageLocks } from '../device/page-locks.ts';
import { inPieces, pagesOf, pagesWithin, type Stretch, stretchesOf, trimPieces } from '../device/pages.ts';
import { Turnstile } from '../device/turnstile.ts';
import type { NvmCounters } from './counters.ts';
import type { NvmOptions } from './options.ts';
import { PageShelf } from './page-shelf.ts';
import { NvmStore, type NvmStoreOptions } from './store/nvm-store.ts';

export interface NvmCacheOptions extends Omit<NvmStoreOptions, 'durability'> {
  /** Where the store lies. Without one it is in plain memory, and `flush` has to empty it into the device. */
  readonly directory?: string | undefined;
  /** Your name for the device. Pages that a crash left are then taken up only under that name, even if it has grown. */
  readonly deviceId?: string | undefined;
  /** @internal */
  readonly isScratch?: boolean | undefined;
}

/** All in pages. */
export interface NvmCacheStats {
  hits: number;
  misses: number;
  /** Sent to the device below. */
  writtenBack: number;
  evictions: number;
  residentPages: number;
  dirtyPages: number;
}

/** Small enough for one transaction in the smallest store. */
const PIECE_PAGES = 16;
const WRITES_IN_FLIGHT = 8;
const MOST_EVICTED_AT_ONCE = 128;

/** A write-back cache in hybrid NVM, which sends its least recently used pages to the device below. */
export class NvmCache implements Device {
  readonly size: number;
  readonly counters: NvmCounters;
  readonly #below: Device;
  readonly #shelf: PageShelf;
  /** Whether a commit is as safe as the device below. */
  readonly #isDurable: boolean;
  readonly #calls = new Turnstile();
  readonly #locks = new PageLocks();
  readonly #buffers = new BufferPool();
  readonly #counts = { hits: 0, misses: 0, writtenBack: 0, evictions: 0 };
  #evicting: Promise<boolean> | undefined;
  #isClosed = false;

  private constructor(below: Device, shelf: PageShelf, isDurable: boolean) {
    this.size = below.size;
    this.counters = shelf.store.counters;
    this.#below = below;
    this.#shelf = shelf;
    this.#isDurable = isDurable;
  }

  /** Pages that a crash left in `directory` are taken up again, so `device` must be the same one. */
  static async open(device: Device, options: NvmCacheOptions): Promise<NvmCache> {
    const below = deviceOf(device, ['device']);
    const { directory, deviceId, isScratch, ...rest } = recordOf(options, []);
    const id = deviceId === undefined ? null : textOf(deviceId, ['deviceId']);
    // A store that came back older than the device would undo what had been flushed.
    if (rest.durability !== undefined)
      throw refusal(['durability'], "a cache's store is always safe from a power cut");
    const store = await (directory === undefined
      ? NvmStore.inMemory(rest as unknown as NvmOptions)
      : NvmStore.open(textOf(directory, ['directory']), rest));
    const shelf = await PageShelf.open(store, { bytes: below.size, id, isScratch: isScratch === true }).catch(
      async (error: unknown) => {
        await store.close();
        throw error;
      },
    );
    return new NvmCache(below, shelf, directory !== undefined);
  }

  read(target: Uint8Array, offset: number): Promise<void> {
    return this.#inLockedPieces(target, offset, async (piece, skip, pages, buffer) => {
      const missing = this.#shelf.lacking(pages);
      this.#counts.hits += pages.count - missing.length;
      this.#counts.misses += missing.length;
      this.#shelf.copyOut(pages, skip, piece);
      if (missing.length === 0) return;
      await this.#fetch(missing, pages.first, buffer);
      for (const page of missing) {
        const start = (page - pages.first) * PAGE_BYTES;
        buffer.copy(piece, Math.max(start - skip, 0), Math.max(start, skip), start + PAGE_BYTES);
      }
      // The read has its bytes, whether or not they can be kept.
      await this.#withRoom(missing.length, () => this.#shelf.admit(missing, pages.first, buffer)).catch(
        () => {},
      );
    });
  }

  write(source: Uint8Array, offset: number): Promise<void> {
    return this.#inLockedPieces(source, offset, async (piece, skip, pages, buffer) => {
      const missing = this.#shelf.lacking(pages);
      const isPartial = (page: number): boolean =>
        (page === pages.first && skip > 0) || (page - pages.first + 1) * PAGE_BYTES > skip + piece.length;
      await this.#fetch(missing.filter(isPartial), pages.first, buffer);
      buffer.set(piece, skip);
      const keep = (kept: readonly number[]): Promise<void> =>
        this.#shelf.write(pages, kept, buffer, skip, piece.length);
      if (await this.#withRoom(missing.length, () => keep(missing))) return;
      // Every page that could make room is in use, so the new ones go round the cache.
      await keep([]);
      await this.#shelf.confirmPrimary();
      await this.#writeBelow(stretchesOf(missing, PIECE_PAGES), (stretch) =>
        buffer.subarray((stretch.first - pages.first) * PAGE_BYTES),
      );
      if (this.#isDurable) await this.#flushBelow();
    });
  }

  flush(): Promise<void> {
    return this.#calls.together(async () => {
      if (!this.#isDurable) await this.#cleanAll();
    });
  }

  /** Drops the pages, dirty or not, and passes the trim down. */
  trim(offset: number, length: number): Promise<void> {
    return this.#calls.together(async () => {
      for (const pages of trimPieces(pagesWithin(offset, length, this.size))) {
        await this.#locks.hold(pages.first, pages.count, async () => {
          await this.#shelf.confirmPrimary();
          await this.#below.trim?.(pages.first * PAGE_BYTES, pages.count * PAGE_BYTES);
          // A durable cache's flush does not reach the device.
          if (this.#isDurable) await this.#flushBelow();
          await this.#shelf.remove(this.#shelf.holding(pages));
        });
      }
    });
  }

  stats(): NvmCacheStats {
    return {
      ...this.#counts,
      residentPages: this.#shelf.residentPages,
      dirtyPages: this.#shelf.dirtyPages().length,
    };
  }

  /** Empties the cache into the device, and closes both. If that fails, pages in a `directory` wait there; without one, it can be called again. */
  close(): Promise<void> {
    return this.#calls.close(async () => {
      if (this.#isClosed) return;
      try {
        await this.#cleanAll();
        await this.#shelf.clear();
        this.#isClosed = true;
      } finally {
        this.#isClosed ||= this.#isDurable;
        if (this.#isClosed) await allOnceSettled([this.#shelf.store.close(), this.#below.close()]);
      }
    });
  }

  #inLockedPieces(
    bytes: Uint8Array,
    offset: number,
    task: (piece: Uint8Array, skip: number, pages: Stretch, buffer: Buffer) => Promise<void>,
  ): Promise<void> {
    return this.#calls.together(() => {
      checkRange(bytes, offset, this.size);
      return inPieces(bytes, offset, PIECE_PAGES, (piece, at) => {
        const pages = pagesOf(at, piece.length);
        return this.#holding(pages, (buffer) => task(piece, at % PAGE_BYTES, pages, buffer));
      });
    });
  }

  /** Lends `task` a buffer with room for the pages. */
  #holding({ first, count }: Stretch, task: (buffer: Buffer) => Promise<void>): Promise<void> {
    return this.#locks.hold(first, count, () => {
      const buffer = this.#buffers.borrow(count * PAGE_BYTES);
      return task(buffer).finally(() => this.#buffers.giveBack(buffer));
    });
  }

  #clipped({ first, count }: Stretch, bytes: Buffer): Buffer {
    return bytes.subarray(0, Math.min(count * PAGE_BYTES, this.size - first * PAGE_BYTES));
  }

  #fetch(pages: readonly number[], firstInBuffer: number, buffer: Buffer): Promise<void> {
    return allOnceSettled(
      stretchesOf(pages, PIECE_PAGES).map((stretch) => {
        const target = this.#clipped(stretch, buffer.subarray((stretch.first - firstInBuffer) * PAGE_BYTES));
        return this.#below.read(target, stretch.first * PAGE_BYTES);
      }),
    );
  }

  #writeBelow(stretches: readonly Stretch[], bytesOf: (stretch: Stretch) => Buffer): Promise<void> {
    return allOnceSettled(
      stretches.map((stretch) =>
        this.#below.write(this.#clipped(stretch, bytesOf(stretch)), stretch.first * PAGE_BYTES),
      ),
    );
  }

  /** The caller holds the pages. */
  async #clean(pages: Stretch, buffer: Buffer): Promise<void> {
    const dirty = this.#shelf.dirtyPages(pages);
    await this.#writeBelow(stretchesOf(dirty, PIECE_PAGES), (stretch) => {
      const bytes = buffer
        .subarray((stretch.first - pages.first) * PAGE_BYTES)
        .subarray(0, stretch.count * PAGE_BYTES);
      this.#shelf.copyOut(stretch, 0, bytes, false);
      return bytes;
    });
    this.#shelf.markClean(dirty);
    this.#counts.writtenBack += dirty.length;
  }

  async #cleanAll(): Promise<void> {
    const stretches = stretchesOf(Float64Array.from(this.#shelf.dirtyPages()).sort(), PIECE_PAGES);
    await this.#shelf.confirmPrimary();
    await inParallel(stretches, WRITES_IN_FLIGHT, (pages) =>
      this.#holding(pages, (buffer) => this.#clean(pages, buffer)),
    );
    await this.#flushBelow();
  }

  async #flushBelow(): Promise<void> {
    try {
      await this.#below.flush();
    } catch (error) {
      // A device whose flush fails may have dropped what it had been given.
      this.#shelf.markAllDirty();
      throw error;
    }
  }

  /** Returns false, without running `task`, if no room can be made. */
  async #withRoom(pages: number, task: () => Promise<void>): Promise<boolean> {
    while (!this.#shelf.reserve(pages)) {
      this.#evicting ??= this.#evict().finally(() => {
        this.#evicting = undefined;
      });
      if (!(await this.#evicting)) return false;
    }
    await task().finally(() => this.#shelf.reserve(-pages));
    return true;
  }

  /** It takes only pages that no call holds, since a holder may be waiting for this. */
  async #evict(): Promise<boolean> {
    await this.#shelf.confirmPrimary();
    const most = Math.min(Math.ceil(this.#shelf.residentPages / 32), MOST_EVICTED_AT_ONCE);
    const victims = this.#shelf.coldest(most, (page) => this.#locks.freeLength(page, 1) === 1);
    const stretches = stretchesOf(Float64Array.from(victims).sort(), PIECE_PAGES);
    const cleanings: Promise<void>[] = [];
    const removal = Promise.resolve().then(async () => {
      await allOnceSettled(cleanings);
      // A durable page may leave only for a place that is as safe.
      if (this.#isDurable && victims.length > 0) await this.#flushBelow();
      await this.#shelf.remove(victims);
      this.#counts.evictions += victims.length;
    });
    const holds = stretches.map((pages) =>
      this.#holding(pages, (buffer) => {
        cleanings.push(this.#clean(pages, buffer));
        return removal;
      }),
    );
    await allOnceSettled([removal, ...holds]);
    return victims.length > 0;
  }
}
