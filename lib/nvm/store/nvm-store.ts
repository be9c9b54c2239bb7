import { type Clock, clockOf } from '../../base/clock.ts';
import { IsoplaneError, invalid } from '../../base/errors.ts';
import { choiceOf, objectOf, textOf } from '../../base/fields.ts';
import { PAGE_BYTES } from '../../device/aligned.ts';
import { NvmCounters } from '../counters.ts';
import { settingsOf } from '../native.ts';
import { NVM_KEYS, type NvmOptions, type NvmSettings, parseNvmSettings, parseTiers } from '../options.ts';
import type { ReplicaStatus } from '../replication/link.ts';
import {
  parseReplication,
  REPLICATION_KEYS,
  type Replication,
  type ReplicationOptions,
} from '../replication/options.ts';
import { checkRole, Primary } from '../replication/primary.ts';
import { Committer } from './committer.ts';
import { LEAST_STORE_PAGES, type Medium, openFolder, plainMemory } from './files.ts';
import { finishRecovery } from './journal.ts';
import { type NativeStore, storeAddon, storeError } from './native.ts';
import { type Entry, type Key, Reader, type ScanOptions } from './reader.ts';
import type { Transaction } from './transaction.ts';

/** `fast` and `slow` may both be left out for a store that exists. */
export interface NvmStoreOptions extends Partial<NvmOptions>, ReplicationOptions {
  /** What a commit survives: `power` cuts, by default, or only the death of the `process`. */
  readonly durability?: 'power' | 'process' | undefined;
}

export interface NvmStoreStats {
  keys: number;
  /** Since the store was made. Transactions that commit together count once. */
  commits: number;
  freeBytes: number;
  maxTransactionBytes: number;
  /** Null unless it is a primary. */
  replication: { epoch: number; isFenced: boolean; replicas: ReplicaStatus[] } | null;
}

/** @internal */
export interface StoreSetup {
  readonly place: string;
  readonly settings: NvmSettings;
  readonly clock: Clock;
  readonly syncs: boolean;
  /** False only to measure what counting costs. */
  readonly counts?: boolean;
  readonly replication?: Replication | undefined;
}

/** An ordered, transactional key-value store on emulated hybrid NVM. */
export class NvmStore {
  readonly counters: NvmCounters;
  readonly #native: NativeStore;
  readonly #medium: Medium;
  readonly #place: string;
  readonly #reader: Reader;
  readonly #committer: Committer;
  #primary: Primary | undefined;
  #lastStats: NvmStoreStats | undefined;
  #closing: Promise<void> | undefined;

  private constructor(native: NativeStore, medium: Medium, { place, settings, clock, syncs }: StoreSetup) {
    this.counters = new NvmCounters(native, medium.pages, settings, clock);
    this.#native = native;
    this.#medium = medium;
    this.#place = place;
    this.#reader = new Reader(native, place);
    this.#committer = new Committer(native, this.#reader, place, medium, syncs);
  }

  /** Opens the store in a folder, making both if need be. It checks every page that is in use. */
  static async open(directory: string, options: NvmStoreOptions = {}): Promise<NvmStore> {
    const given = objectOf(options, [], [...NVM_KEYS, ...REPLICATION_KEYS, 'durability', 'clock']);
    const place = `the store in ${textOf(directory, ['directory'])}`;
    const tiers =
      given.fast === undefined && given.slow === undefined
        ? undefined
        : parseTiers(given, [], LEAST_STORE_PAGES);
    const setup = {
      place,
      settings: parseNvmSettings(given, []),
      clock: clockOf(given.clock, ['clock']),
      syncs: choiceOf(given.durability ?? 'power', ['durability'], ['power', 'process']) === 'power',
      replication: parseReplication(given),
    };
    const medium = await openFolder(directory, tiers).catch((error: unknown) =>
      Promise.reject(storeError(place, error)),
    );
    return NvmStore.on(medium, setup);
  }

  /** A store with no files, which lasts until it is closed. */
  static async inMemory(options: NvmOptions): Promise<NvmStore> {
    const given = objectOf(options, [], [...NVM_KEYS, 'clock']);
    const setup = {
      place: 'the store',
      settings: parseNvmSettings(given, []),
      clock: clockOf(given.clock, ['clock']),
      syncs: false,
    };
    return NvmStore.on(plainMemory(parseTiers(given, [], LEAST_STORE_PAGES)), setup);
  }

  /** @internal The medium then belongs to the store. */
  static async on(medium: Medium, setup: StoreSetup): Promise<NvmStore> {
    let native: NativeStore | undefined;
    let store: NvmStore | undefined;
    try {
      const { data, log, logPages } = medium;
      native = storeAddon().openNvmStore(
        data,
        log,
        logPages,
        setup.counts ?? true,
        ...settingsOf(medium, setup.settings),
      );
      checkRole(native, medium, setup.place, setup.replication !== undefined);
      await finishRecovery(native, medium);
      native.resetCounts();
      store = new NvmStore(native, medium, setup);
      if (setup.replication) {
        const { place, syncs } = setup;
        store.#primary = new Primary({ native, medium, place, syncs }, store.#committer, setup.replication);
        await store.#primary.start();
      }
      return store;
    } catch (error) {
      if (store) await store.#primary?.close();
      native?.close();
      await medium.close();
      throw storeError(setup.place, error);
    }
  }

  /** The committed value. */
  async get(key: Key): Promise<Buffer | undefined> {
    return this.reader.get(key, false);
  }

  /** Committed entries in order, all from one moment. */
  async scan(options: ScanOptions = {}): Promise<Entry[]> {
    return this.reader.scan(options, false);
  }

  /**
   * Runs `body`, and resolves to its result once its changes are committed. If it throws, none is made.
   * Bodies run one at a time, so one that waits for another transaction to start would wait for ever.
   */
  transaction<Result>(body: (transaction: Transaction) => Result): Promise<Awaited<Result>> {
    if (this.#closing) return Promise.reject(this.#closed());
    if (typeof body !== 'function') return Promise.reject(invalid(['body'], 'a function', body));
    return this.#committer.submit(body) as Promise<Awaited<Result>>;
  }

  stats(): NvmStoreStats {
    if (this.#lastStats) return structuredClone(this.#lastStats);
    const [commits, , , keys, sparePages] = this.#native.state();
    return {
      keys,
      commits,
      freeBytes: sparePages * PAGE_BYTES,
      maxTransactionBytes: this.#committer.maxTransactionBytes,
      replication: this.#primary?.stats() ?? null,
    };
  }

  /** Waits for the transactions that have been begun, and makes them all safe from a power cut. */
  close(): Promise<void> {
    const finish = async (): Promise<void> => {
      await Promise.resolve();
      await this.#committer.idle();
      this.#lastStats = this.stats();
      await this.#primary?.close();
      try {
        await this.#medium.sync('log');
        await this.#medium.sync('data');
      } catch (error) {
        throw storeError(this.#place, error);
      } finally {
        this.counters.release();
        await this.#medium.close();
      }
    };
    this.#closing ??= finish();
    return this.#closing;
  }

  /** @internal */
  get reader(): Reader {
    if (this.#closing) throw this.#closed();
    return this.#reader;
  }

  #closed(): IsoplaneError {
    return new IsoplaneError('CLOSED', `${this.#place} is closed`);
  }
}
