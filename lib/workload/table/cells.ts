// The rows under a header, checked for shape and kept as offsets into the file's bytes.
import { doubled } from '../../base/arrays.ts';
import type { HeadRecord } from './header.ts';
import { MAX_CELLS, MAX_ROWS } from './limits.ts';
import { fieldText, Scanner, type Source, tableFault } from './scanner.ts';

const ZERO = 0x30;
const POINT = 0x2e;
/** So many digits, and ten to that power, are exact in a double. */
const EXACT_DIGITS = 15;
const TOTAL = /^((grand )?totals?|sum):?$/i;

function shapeProblem(scanner: Scanner, { fields }: HeadRecord): string | undefined {
  const { count, filledCount } = scanner;
  if (count < fields.length) return `too few fields: ${count}, where the header has ${fields.length}`;
  if (filledCount <= fields.length) return undefined;
  return `too many fields: ${filledCount}, where the header has ${fields.length}; put quotes around a value that holds the separator`;
}

export class Cells {
  readonly width: number;
  rowCount = 0;
  private readonly bytes: Buffer;
  private lines: Uint32Array = new Uint32Array(16);
  /** The start and end of each cell, row by row. */
  private bounds: Uint32Array;

  constructor({ name, bytes }: Source, header: HeadRecord) {
    this.bytes = bytes;
    this.width = header.fields.length;
    this.bounds = new Uint32Array(2 * this.width * this.lines.length);
    const maxRows = Math.min(MAX_ROWS, Math.floor(MAX_CELLS / this.width));
    const firstByte = Buffer.from(header.fields[0])[0];
    const scanner = new Scanner(bytes, header.separator);
    scanner.at = header.end;
    scanner.nextLine = header.nextLine;
    while (scanner.next()) {
      if (scanner.filledCount === 0 && !scanner.problem) continue;
      const problem = scanner.problem ?? shapeProblem(scanner, header);
      if (problem) throw tableFault(name, scanner.line, problem);
      if (this.rowCount === maxRows)
        throw tableFault(name, scanner.line, `a table this wide may have at most ${maxRows} rows`);
      const row = this.add(scanner);
      if (
        bytes[scanner.starts[0]] === firstByte &&
        header.fields.every((field, i) => field === this.text(row, i))
      )
        throw tableFault(name, scanner.line, 'the header is repeated; remove this line');
    }
    if (this.rowCount === 0) throw tableFault(name, header.line, 'there are no rows under the header');
    const last = this.rowCount - 1;
    // A spreadsheet's sums would pass for one more row, and a large one.
    if (last > 0 && TOTAL.test(this.text(last, 0)))
      throw tableFault(
        name,
        this.lineOf(last),
        'the last row looks like a total; remove it, or rename it if it is data',
      );
  }

  lineOf(row: number): number {
    return this.lines[row];
  }

  isEmpty(row: number, column: number): boolean {
    const at = 2 * (row * this.width + column);
    return this.bounds[at] === this.bounds[at + 1];
  }

  text(row: number, column: number): string {
    const at = 2 * (row * this.width + column);
    return fieldText(this.bytes, this.bounds[at], this.bounds[at + 1]);
  }

  /** Digits with at most one point, read without making a string. NaN for all else, and for the likes of `1.234`. */
  plainNumber(row: number, column: number): number {
    const { bytes, bounds } = this;
    const cell = 2 * (row * this.width + column);
    const start = bounds[cell];
    const end = bounds[cell + 1];
    if (end === start || end - start > EXACT_DIGITS) return Number.NaN;
    let value = 0;
    let scale = 0;
    for (let at = start; at < end; at++) {
      const digit = bytes[at] - ZERO;
      if (digit >>> 0 <= 9) {
        value = value * 10 + digit;
        scale *= 10;
      } else if (bytes[at] === POINT && scale === 0 && at > start) scale = 1;
      else return Number.NaN;
    }
    return scale === 1000 && end - start <= 7 ? Number.NaN : value / (scale || 1);
  }

  private add({ starts, ends, line }: Scanner): number {
    if (this.rowCount === this.lines.length) {
      this.lines = doubled(this.lines);
      this.bounds = doubled(this.bounds);
    }
    for (let i = 0, at = 2 * this.width * this.rowCount; i < this.width; i++) {
      this.bounds[at++] = starts[i];
      this.bounds[at++] = ends[i];
    }
    this.lines[this.rowCount] = line;
    return this.rowCount++;
  }
}
