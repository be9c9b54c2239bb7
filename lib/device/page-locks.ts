/**
 * Gives one miss or write at a time the use of a page, in the order asked. A claim on all of its pages
 * is made in one step, so two claims cannot wait for each other.
 */
export class PageLocks {
  /** The latest claim on each page, which settles when it is given up. */
  private readonly claims = new Map<number, Promise<void>>();

  /** How many pages from `first` on, up to `most`, have the same latest claim, or none as it has none. */
  runLength(first: number, most: number): number {
    if (this.claims.size === 0) return most;
    const claim = this.claims.get(first);
    let length = 1;
    while (length < most && this.claims.get(first + length) === claim) length++;
    return Math.min(length, most);
  }

  /** How many pages from `first` on, up to `most`, are unclaimed. */
  freeLength(first: number, most: number): number {
    return this.claims.has(first) ? 0 : this.runLength(first, most);
  }

  async hold(first: number, count: number, task: () => Promise<void>): Promise<void> {
    const { claims } = this;
    let giveUp!: () => void;
    const claim = new Promise<void>((resolve) => {
      giveUp = resolve;
    });
    const earlier: Promise<void>[] = [];
    for (let page = first; page < first + count; page++) {
      const other = claims.get(page);
      if (other && other !== earlier.at(-1)) earlier.push(other);
      claims.set(page, claim);
    }
    try {
      for (const other of earlier) await other;
      await task();
    } finally {
      for (let page = first; page < first + count; page++)
        if (claims.get(page) === claim) claims.delete(page);
      giveUp();
    }
  }
}
