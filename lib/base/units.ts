import { type FieldPath, invalid } from './errors.ts';

/** Tokens a second, or a string such as `'40 MB/s'` or `'100/min'`. */
export type Rate = number | string;
/** Milliseconds, or a string such as `'250ms'` or `'8s'`. */
export type Duration = number | string;
/** Tokens or bytes, or a string such as `'8 KiB'`. */
export type Size = number | string;

/** The largest cost, burst or rate: the native arithmetic is exact up to here. */
export const MAX_TOKENS = 1e15;

const SIZE_UNITS = new Map<string, number>([
  ['', 1],
  ['B', 1],
  ...['k', 'M', 'G', 'T'].flatMap((prefix, i): [string, number][] => [
    [prefix, 1000 ** (i + 1)],
    [`${prefix}B`, 1000 ** (i + 1)],
    [`${prefix}T`, 1000 ** (i + 1)],
    [`${prefix.toUpperCase()}iB`, 1024 ** (i + 1)],
  ]),
  ['K', 1000],
  ['KB', 1000],
]);

const MS_IN = new Map<string, number>([
  ['ns', 1e-6],
  ['us', 1e-3],
  ['µs', 1e-3],
  ['ms', 1],
  ['s', 1000],
  ['sec', 1000],
  ['min', 60_000],
  ['h', 3_600_000],
  ['hour', 3_600_000],
  ['d', 86_400_000],
  ['day', 86_400_000],
]);

const BYTES_PER_SECOND_IN = new Map<string, number>([
  ['', 1],
  ['kbps', 1e3 / 8],
  ['Kbps', 1e3 / 8],
  ['Mbps', 1e6 / 8],
  ['Gbps', 1e9 / 8],
]);

/** NaN unless `text` is a number followed by one of `units`. */
function scaled(text: string, units: ReadonlyMap<string, number>): number {
  const match = /^(\d+(?:\.\d*)?|\.\d+)(e[+-]?\d+)?\s*(\S*)$/i.exec(text.trim());
  return match ? Number(match[1] + (match[2] ?? '')) * (units.get(match[3]) ?? Number.NaN) : Number.NaN;
}

function parse(
  value: unknown,
  field: FieldPath,
  expected: string,
  fromText: (text: string) => number,
): number {
  const parsed = typeof value === 'string' ? fromText(value) : value;
  if (typeof parsed !== 'number' || !(parsed >= 0)) throw invalid(field, expected, value);
  if (parsed > MAX_TOKENS) throw invalid(field, `${expected}, at most 1e15`, value);
  return parsed;
}

export function parseSize(value: unknown, field: FieldPath): number {
  return parse(value, field, 'an amount such as 4096, "8 KiB" or "1.5 MB"', (text) =>
    scaled(text, SIZE_UNITS),
  );
}

export function parseDurationMs(value: unknown, field: FieldPath): number {
  return parse(value, field, 'a duration such as 250 (ms), "8s" or "5min"', (text) => scaled(text, MS_IN));
}

export function parseRate(value: unknown, field: FieldPath): number {
  return parse(value, field, 'a rate such as 500, "100/min" or "40 MB/s"', (text) => {
    const [amount, per, ...rest] = text.split('/');
    if (per === undefined) return scaled(text, BYTES_PER_SECOND_IN);
    const periodMs = MS_IN.get(per.trim()) ?? scaled(per, MS_IN);
    return rest.length > 0 ? Number.NaN : (scaled(amount, SIZE_UNITS) * 1000) / periodMs;
  });
}

export function isPercentage(value: unknown): value is string {
  return typeof value === 'string' && value.trimEnd().endsWith('%');
}

/** A percentage such as `'30%'`, or a number from 0 to 1. */
export function parseFraction(value: unknown, field: FieldPath): number {
  const fraction = isPercentage(value) ? scaled(value, new Map([['%', 1]])) / 100 : value;
  if (typeof fraction === 'number' && fraction >= 0 && fraction <= 1) return fraction;
  throw invalid(field, 'a percentage from "0%" to "100%"', value);
}

/** A size that is a whole number of bytes, and at least one. */
export function parseBytes(value: unknown, field: FieldPath): number {
  const size = parseSize(value, field);
  // "1.1 KiB" is no whole number, and means the nearest one.
  const bytes = typeof value === 'string' ? Math.round(size) : size;
  if (bytes < 1 || !Number.isInteger(bytes))
    throw invalid(field, 'a whole number of bytes above zero', value);
  return bytes;
}

export const SECONDS_PER_YEAR = 365.25 * 86_400;
