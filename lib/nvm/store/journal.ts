// The order of writes and syncs that makes a commit safe. native/core/pager.h says why it is this.
import { PAGE_BYTES } from '../../device/aligned.ts';
import type { Medium } from './files.ts';
import type { NativeStore } from './native.ts';

/** The log starts again past this. A short one stays hot, and so in the fast tier. */
export const USUAL_LOG_BYTES = 256 * 1024;

/** Writes what opening the store has staged. */
export async function finishRecovery(native: NativeStore, medium: Medium): Promise<void> {
  // A process that died may have left its last record in the kernel's cache only.
  await medium.sync('log');
  native.apply();
  await medium.sync('data');
}

/** Takes one commit at a time. */
export class Journal {
  syncs: boolean;
  /** False once a sync has failed, after which nothing is known of the disk. */
  isSound = true;
  private readonly native: NativeStore;
  private readonly medium: Medium;
  private readonly restartBytes: number;
  private logEnd = 0;

  constructor(native: NativeStore, medium: Medium, syncs: boolean) {
    this.native = native;
    this.medium = medium;
    this.syncs = syncs;
    this.restartBytes = Math.min(medium.logPages * PAGE_BYTES, USUAL_LOG_BYTES);
  }

  /**
   * `change` is the most bytes that the staged changes take, or else another copy's record. `onLogged` runs
   * before the log is synced. Returns a promise only if it has to wait.
   */
  commit(change: number | Buffer, onLogged?: () => void): Promise<undefined> | undefined {
    const bytes = typeof change === 'number' ? change : change.length;
    const mustRestart = this.logEnd > 0 && this.logEnd + bytes > this.restartBytes;
    if (this.syncs) return this.commitDurably(change, mustRestart, onLogged);
    this.append(change, mustRestart);
    this.native.apply();
    onLogged?.();
    return undefined;
  }

  async sync(file: 'data' | 'log'): Promise<void> {
    try {
      await this.medium.sync(file);
    } catch (error) {
      this.isSound = false;
      throw error;
    }
  }

  private append(change: number | Buffer, mustRestart: boolean): void {
    if (mustRestart) {
      this.native.restartLog();
      this.logEnd = 0;
    }
    this.logEnd = typeof change === 'number' ? this.native.seal() : this.native.follow(change);
  }

  private async commitDurably(
    change: number | Buffer,
    mustRestart: boolean,
    onLogged?: () => void,
  ): Promise<undefined> {
    if (mustRestart) await this.sync('data');
    this.append(change, mustRestart);
    onLogged?.();
    await this.sync('log');
    this.native.apply();
  }
}
