// Numbers as spreadsheets and scripts write them. Plain digits never come this far.
import { describe } from '../../base/errors.ts';
import type { Row, Separator } from './row.ts';

const GROUPED = /^[1-9]\d{0,2}([,.'’\s])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?$/;
const DECIMAL = /^\+?(?=[.,]?\d)(\d*)(?:[.,](\d*))?(?:e([+-]?\d{1,2}))?$/i;
const HEX = /^0x[\da-f]+$/i;

/** Digits before and after the point, kept as text because a timestamp may not fit in a double. */
export interface Decimal {
  readonly whole: string;
  readonly fraction: string;
}

/** Whether the text is meant as a number, even one that will be refused. */
export function looksNumeric(text: string): boolean {
  return DECIMAL.test(text.replace(/^-/, '')) || GROUPED.test(text) || HEX.test(text);
}

/** `7` for `07`, `7.0` or `7E+00`, where a number serves as a name or a code. Other text is unchanged. */
export function plainCode(text: string): string {
  const value = /^\d+([.,]\d+)?(e\+?\d+)?$/i.test(text) ? Number(text.replace(',', '.')) : Number.NaN;
  return Number.isSafeInteger(value) && !/^\d{1,3}[.,]\d{3}$/.test(text) ? `${value}` : text;
}

/** Whether the mark in `1,234` or `1.234` parts thousands; undefined if there is no telling. */
function partsThousands(text: string, separator: Separator, isWhole: boolean): boolean | undefined {
  const isComma = text.includes(',');
  // Semicolons come from the places that write a decimal comma.
  const isLocalPoint = isComma === (separator === ';');
  if (!isWhole) return isLocalPoint || !isComma ? false : undefined;
  if (isLocalPoint) return false;
  return !isComma && text.endsWith('000') ? undefined : true;
}

export function decimalIn(row: Row, field: number, label: string, isWhole: boolean): Decimal {
  const given = row.text(field);
  if (HEX.test(given)) return { whole: `${BigInt(given)}`, fraction: '' };
  const mark = GROUPED.exec(given)?.[1];
  const isGrouped =
    mark !== undefined && (!/^\d+[.,]\d+$/.test(given) || partsThousands(given, row.separator, isWhole));
  if (isGrouped === undefined) {
    const problem = `${describe(given)} may have a decimal mark or a thousands separator`;
    throw row.fault(`${label}: ${problem}; save the column as plain digits`);
  }
  const match = DECIMAL.exec(isGrouped && mark ? given.replaceAll(mark, '') : given);
  if (!match) throw row.fault(`${label}: expected a number of zero or more, got ${describe(given)}`);
  const [, whole, fraction = '', exponent = '0'] = match;
  const digits = whole + fraction;
  const point = whole.length + Number(exponent);
  if (point > digits.length) {
    const problem = `${describe(given)} has lost digits, as when a spreadsheet rounds a long number`;
    throw row.fault(`${label}: ${problem}; use the original file, or export the column as text`);
  }
  if (point < 0) return { whole: '', fraction: '0'.repeat(-point) + digits };
  return { whole: digits.slice(0, point), fraction: digits.slice(point) };
}

/** The field times `unit`, which must come to a whole number. */
export function wholeIn(row: Row, field: number, label: string, unit: number): number {
  const plain = row.values[field];
  if (plain >= 0 && field < row.count) return plain * unit;
  // 0.5 KiB is a size, but half a sector or page is a mistake.
  const mayHaveFraction = unit % 1000 === 0 || (unit % 1024 === 0 && unit !== 4096);
  const { whole, fraction } = decimalIn(row, field, label, !mayHaveFraction);
  const value = Number(`0${whole}.${fraction}`);
  if (mayHaveFraction) return Math.round(value * unit);
  if (/^0*$/.test(fraction)) return value * unit;
  throw row.fault(`${label}: expected a whole number, got ${describe(row.text(field))}`);
}
