import { types } from 'node:util';
import { IsoplaneError, reasonOf } from '../../base/errors.ts';
import { isThenable } from '../../base/parallel.ts';
import { PAGE_BYTES } from '../../device/aligned.ts';
import type { Medium } from './files.ts';
import { Journal, USUAL_LOG_BYTES } from './journal.ts';
import type { NativeStore } from './native.ts';
import type { Reader } from './reader.ts';
import { StagedTransaction, type Transaction, type Workbench } from './transaction.ts';

interface Job {
  readonly body: (transaction: Transaction) => unknown;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** Another copy's record, to commit in place of a body's changes. */
  readonly record: Buffer | undefined;
  result: unknown;
  next: Job | undefined;
}

/** The other copies of a store. */
export interface Copies {
  /** Why nothing may be committed just now. */
  refusal(): IsoplaneError | undefined;
  /** Sends the record that was just logged. Resolves to why it cannot be acknowledged, if it cannot. */
  ship(): Promise<IsoplaneError | undefined>;
}

const MAX_WAITING = 1_000_000;

/** Runs transactions one after another. Those that come while the log is being synced commit together. */
export class Committer {
  copies: Copies | undefined;
  private readonly bench: Workbench;
  private readonly journal: Journal;
  private readonly logBytes: number;
  private first: Job | undefined;
  private last: Job | undefined;
  private waiting = 0;
  private isRunning = false;
  private running: Promise<void> | undefined;
  private recordBytes = 0;
  private failure: IsoplaneError | undefined;

  constructor(native: NativeStore, reader: Reader, place: string, medium: Medium, syncs: boolean) {
    this.logBytes = medium.logPages * PAGE_BYTES;
    this.bench = { native, reader, place, maxTransactionBytes: (3 * this.logBytes) / 4 };
    this.journal = new Journal(native, medium, syncs);
  }

  get maxTransactionBytes(): number {
    return this.bench.maxTransactionBytes;
  }

  submit(body: Job['body'], record?: Buffer): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.waiting === MAX_WAITING)
        throw new IsoplaneError('QUEUE_FULL', `${MAX_WAITING} transactions are waiting`);
      const job: Job = { body, resolve, reject, record, result: undefined, next: undefined };
      if (this.first && this.last) this.last.next = job;
      else this.first = job;
      this.last = job;
      this.waiting++;
      if (!this.isRunning) this.running = this.run();
    });
  }

  /** Commits a record that a replica has, unless another commit has taken its place by its turn. */
  adopt(record: Buffer): Promise<unknown> {
    return this.submit(() => {}, record);
  }

  async idle(): Promise<void> {
    while (this.isRunning) await this.running;
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    while (this.first) {
      if (this.first.record) {
        await this.follow(this.first.record, this.take(this.first));
        continue;
      }
      const group: Job[] = [];
      // A body that waits goes first in a group, since it may be waiting for an earlier commit.
      do {
        const pending = this.stage(this.take(this.first), group);
        if (pending) await pending;
      } while (this.first && this.hasRoom() && !this.first.record && !types.isAsyncFunction(this.first.body));
      try {
        const committing = this.recordBytes > 0 ? this.commit(this.recordBytes) : undefined;
        const doubt = committing && (await committing);
        for (const job of group) {
          if (doubt) job.reject(doubt);
          else job.resolve(job.result);
        }
      } catch (cause) {
        const failure = this.fail(cause);
        for (const job of group) job.reject(failure);
      }
      this.recordBytes = 0;
    }
    this.isRunning = false;
  }

  private take(first: Job): Job {
    this.first = first.next;
    this.waiting--;
    return first;
  }

  private fail(cause: unknown): IsoplaneError {
    const problem = `${this.bench.place} could not be written (${reasonOf(cause)}); open it again to see what it holds`;
    this.failure = new IsoplaneError('IO_FAILED', problem, { cause });
    return this.failure;
  }

  private async follow(record: Buffer, job: Job): Promise<void> {
    if (this.failure) return job.reject(this.failure);
    try {
      job.resolve(await this.commit(record));
    } catch (cause) {
      job.reject(this.journal.isSound ? cause : this.fail(cause));
    }
  }

  private hasRoom(): boolean {
    return this.recordBytes <= Math.min(this.logBytes - this.bench.maxTransactionBytes, USUAL_LOG_BYTES);
  }

  /** Adds the job to the group, or rejects it. Returns a promise only if its body does. */
  private stage(job: Job, group: Job[]): PromiseLike<void> | undefined {
    if (this.failure) return void job.reject(this.failure);
    const { native } = this.bench;
    const transaction = new StagedTransaction(this.bench, this.recordBytes);
    const abort = (error: unknown): void => {
      transaction.end();
      native.undo();
      job.reject(error);
    };
    const keep = (result: unknown): void => {
      const hasChanges = transaction.recordBytes > 0;
      const failure = transaction.end() ?? (hasChanges ? this.copies?.refusal() : undefined);
      if (failure) return void abort(failure);
      native.keep();
      this.recordBytes = transaction.recordBytes;
      job.result = result;
      group.push(job);
    };
    try {
      const result = job.body(transaction);
      if (isThenable(result)) return Promise.resolve(result).then(keep, abort);
      keep(result);
    } catch (error) {
      abort(error);
    }
    return undefined;
  }

  /** Returns a promise only if it has to wait: for why the commit is in doubt, if it is. */
  private commit(change: number | Buffer): Promise<IsoplaneError | undefined> | undefined {
    const { copies } = this;
    if (copies === undefined) return this.journal.commit(change);
    let shipping: Promise<IsoplaneError | undefined> | undefined;
    const writing = this.journal.commit(change, () => {
      shipping = copies.ship();
    });
    return writing ? writing.then(() => shipping) : shipping;
  }
}
