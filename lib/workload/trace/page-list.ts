import { describe } from '../../base/errors.ts';
import { PAGE_BYTES } from '../../device/aligned.ts';
import type { Batch } from './batch.ts';
import { wholeIn } from './numbers.ts';
import { Parser } from './parser.ts';
import type { Row } from './row.ts';

const LF = 0x0a;
const ZERO = 0x30;
const EXACT_DIGITS = 15;

/** One page number a line. Only the offsets vary, so the batch's other columns are filled once. */
export class PageListParser extends Parser {
  constructor(row: Row, batch: Batch) {
    super(row, batch);
    batch.sizes.fill(PAGE_BYTES);
    batch.largestBytes = PAGE_BYTES;
    batch.largestLine = row.line + 1;
    batch.timing = 'none';
  }

  override parse(block: Buffer, from: number): void {
    for (let at = this.parsePlain(block, from); at < block.length; )
      at = this.parsePlain(block, this.parseLine(block, at));
  }

  /** Takes lines while they are nothing but digits, and returns where it stopped. */
  private parsePlain(block: Buffer, from: number): number {
    const { batch } = this;
    const { offsets } = batch;
    const { length } = block;
    let count = batch.count;
    let start = from;
    while (start < length) {
      let at = start;
      let page = 0;
      let digit = block[at] - ZERO;
      for (; digit >>> 0 <= 9; digit = block[++at] - ZERO) page = page * 10 + digit;
      if (digit !== LF - ZERO || at === start || at - start > EXACT_DIGITS) break;
      offsets[count++] = page * PAGE_BYTES;
      start = at + 1;
    }
    this.row.line += count - batch.count;
    batch.count = count;
    return start;
  }

  protected parseRow(): void {
    const { row, batch } = this;
    if (row.filledCount > 1) throw row.fault(`expected one page number, got ${describe(row.lineText())}`);
    const page = wholeIn(row, 0, 'page', 1);
    if (page > Number.MAX_SAFE_INTEGER) throw row.fault('a page number must be below 2^53');
    // Scaling by a power of two is exact, even past 2^53.
    batch.offsets[batch.count++] = page * PAGE_BYTES;
  }
}
