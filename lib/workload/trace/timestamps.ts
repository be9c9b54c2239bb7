import { describe } from '../../base/errors.ts';
import { decimalIn } from './numbers.ts';
import type { Row } from './row.ts';

export const NS_IN = { ns: 1, filetime: 100, us: 1e3, ms: 1e6, s: 1e9 } as const;

const DATE = /^(\d{4}[-/]\d\d[-/]\d\d)[T ](\d\d:\d\d(?::\d\d)?)(?:[.,](\d+))? ?(Z|[+-]\d\d:?\d\d)?$/i;
const LOW_DIGITS = 9;
const LOW_SPAN = 1e9;
const MAX_DIGITS = 20;
const POINT = 0x2e;
const ZERO = 0x30;
/** Seconds from 1970 to the years 2001 and 2096, and from 1601 to about the same. */
const UNIX_SECONDS = [1e9, 4e9];
const WINDOWS_SECONDS = [1.26e10, 1.56e10];

function looksLikeDate(text: string): boolean {
  return DATE.test(text);
}

/** The unit in which a timestamp would be a date in this century. No two units overlap. */
export function unitNsByMagnitude(text: string): number | undefined {
  if (looksLikeDate(text)) return NS_IN.s;
  return Object.values(NS_IN).find((unitNs) => {
    const [low, high] = unitNs === NS_IN.filetime ? WINDOWS_SECONDS : UNIX_SECONDS;
    const seconds = (Number(text.replace(',', '.')) * unitNs) / NS_IN.s;
    return seconds >= low && seconds < high;
  });
}

/** Reads times relative to the first. It subtracts in parts, because a Windows file time is beyond 2^53. */
export class Timestamps {
  private readonly label: string;
  private readonly unitNs: number;
  /** The time last read is `(high * LOW_SPAN + low) * unitNs + fractionNs`. */
  private high = 0;
  private low = 0;
  private fractionNs = 0;
  private firstHigh = Number.NaN;
  private firstLow = 0;
  private firstFractionNs = 0;

  constructor(label: string, unitNs: number) {
    this.label = label;
    this.unitNs = unitNs;
  }

  msIn(row: Row, field: number): number {
    if (!this.readPlain(row.bytes, row.starts[field], row.ends[field], row.separator === ';')) {
      const plain = Buffer.from(this.plainly(row, field));
      if (!this.readPlain(plain, 0, plain.length, false))
        throw row.fault(`${this.label}: ${describe(row.text(field))} has more than ${MAX_DIGITS} digits`);
    }
    if (Number.isNaN(this.firstHigh)) {
      this.firstHigh = this.high;
      this.firstLow = this.low;
      this.firstFractionNs = this.fractionNs;
    }
    const units = (this.high - this.firstHigh) * LOW_SPAN + (this.low - this.firstLow);
    return (units * this.unitNs + (this.fractionNs - this.firstFractionNs)) / NS_IN.ms;
  }

  private readPlain(bytes: Buffer, start: number, end: number, mayGroupWithPoints: boolean): boolean {
    let point = start;
    while (point < end && (bytes[point] - ZERO) >>> 0 <= 9) point++;
    if (point === start || point - start > MAX_DIGITS || (point < end && bytes[point] !== POINT))
      return false;
    if (mayGroupWithPoints && end - point === 4) return false;
    let high = 0;
    let low = 0;
    let at = start;
    for (; at < point - LOW_DIGITS; at++) high = high * 10 + (bytes[at] - ZERO);
    for (; at < point; at++) low = low * 10 + (bytes[at] - ZERO);
    let fraction = 0;
    let scale = 1;
    for (at++; at < end; at++) {
      const digit = bytes[at] - ZERO;
      if (digit >>> 0 > 9) return false;
      if (scale >= LOW_SPAN) continue;
      fraction = fraction * 10 + digit;
      scale *= 10;
    }
    this.high = high;
    this.low = low;
    this.fractionNs = (fraction * this.unitNs) / scale;
    return true;
  }

  private plainly(row: Row, field: number): string {
    const [, day, time, digits = '', zone = 'Z'] = DATE.exec(row.text(field)) ?? [];
    const dateMs = day === undefined ? Number.NaN : Date.parse(`${day.replaceAll('/', '-')}T${time}${zone}`);
    if (dateMs >= 0 && this.unitNs === NS_IN.s) return `${dateMs / 1000}.${digits}`;
    if (row.text(field).includes(':')) {
      const expected =
        this.unitNs === NS_IN.s ? 'a number, or a date such as 2024-03-01 10:00:00' : 'a number';
      throw row.fault(`${this.label}: expected ${expected}, got ${describe(row.text(field))}`);
    }
    const { whole, fraction } = decimalIn(row, field, this.label, false);
    return `${whole || 0}.${fraction}`;
  }
}
