import { types } from 'node:util';
import { IsoplaneError, reasonOf } from '../../base/errors.ts';
import { PAGE_BYTES } from '../../device/aligned.ts';
import type { Medium } from './files.ts';
import type { NativeStore } from './native.ts';
import type { Reader } from './reader.ts';
import { StagedTransaction, type Transaction, type Workbench } from './transaction.ts';

interface Job {
  readonly body: (transaction: Transaction) => unknown;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  result: unknown;
  next: Job | undefined;
}

const MAX_WAITING = 1_000_000;
/** The log starts again past this. A short one stays hot, and so in the fast tier. */
const USUAL_LOG_BYTES = 256 * 1024;

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** Runs transactions one after another. Those that come while the log is being synced commit together. */
export class Committer {
  private readonly bench: Workbench;
  private readonly medium: Medium;
  private readonly syncs: boolean;
  private readonly logBytes: number;
  private first: Job | undefined;
  private last: Job | undefined;
  private waiting = 0;
  private isRunning = false;
  private running: Promise<void> | undefined;
  private recordBytes = 0;
  private logEnd = 0;
  private failure: IsoplaneError | undefined;

  constructor(native: NativeStore, reader: Reader, place: string, medium: Medium, syncs: boolean) {
    this.logBytes = medium.logPages * PAGE_BYTES;
    this.bench = { native, reader, place, maxTransactionBytes: (3 * this.logBytes) / 4 };
    this.medium = medium;
    this.syncs = syncs;
  }

  get maxTransactionBytes(): number {
    return this.bench.maxTransactionBytes;
  }

  submit(body: Job['body']): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.waiting === MAX_WAITING)
        throw new IsoplaneError('QUEUE_FULL', `${MAX_WAITING} transactions are waiting`);
      const job: Job = { body, resolve, reject, result: undefined, next: undefined };
      if (this.first && this.last) this.last.next = job;
      else this.first = job;
      this.last = job;
      this.waiting++;
      if (!this.isRunning) this.running = this.run();
    });
  }

  async idle(): Promise<void> {
    while (this.isRunning) await this.running;
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    while (this.first) {
      const group: Job[] = [];
      // A body that waits goes first in a group, since it may be waiting for an earlier commit.
      do {
        const job: Job = this.first;
        this.first = job.next;
        this.waiting--;
        const pending = this.stage(job, group);
        if (pending) await pending;
      } while (this.first && this.hasRoom() && !types.isAsyncFunction(this.first.body));
      try {
        const committing = this.recordBytes > 0 ? this.commit() : undefined;
        if (committing) await committing;
        for (const job of group) job.resolve(job.result);
      } catch (cause) {
        const problem = `${this.bench.place} could not be written (${reasonOf(cause)}); open it again to see what it holds`;
        this.failure = new IsoplaneError('IO_FAILED', problem, { cause });
        for (const job of group) job.reject(this.failure);
      }
      this.recordBytes = 0;
    }
    this.isRunning = false;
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
      const failure = transaction.end();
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

  /** Returns a promise only if it has to wait. */
  private commit(): Promise<void> | undefined {
    const { native } = this.bench;
    const mustRestart =
      this.logEnd > 0 && this.logEnd + this.recordBytes > Math.min(this.logBytes, USUAL_LOG_BYTES);
    if (this.syncs) return this.commitDurably(mustRestart);
    if (mustRestart) native.restartLog();
    this.logEnd = native.seal();
    native.apply();
    return undefined;
  }

  private async commitDurably(mustRestart: boolean): Promise<void> {
    const { native } = this.bench;
    if (mustRestart) {
      await this.medium.sync('data');
      native.restartLog();
    }
    this.logEnd = native.seal();
    await this.medium.sync('log');
    native.apply();
  }
}
