const PREFIXES = ['', 'k', 'M', 'G', 'T', 'P'];

function threeFigures(value: number): string {
  return value >= 999.5 || value === 0 ? value.toFixed(0) : value.toPrecision(3);
}

/** With a decimal prefix, as in `41.2 MB/s`. */
export function formatScaled(value: number, unit: string): string {
  const power = Math.min(Math.max(Math.floor(Math.log10(value / 0.9995) / 3), 0), PREFIXES.length - 1);
  return `${threeFigures(value / 1000 ** power)} ${PREFIXES[power]}${unit}`;
}

export function formatCount(value: number): string {
  return value < 10 ? `${Number(value.toPrecision(2))}` : Math.round(value).toLocaleString('en-US');
}

export function formatMs(ms: number): string {
  if (ms >= 999.5) return `${threeFigures(ms / 1000)} s`;
  return ms >= 0.9995 ? `${threeFigures(ms)} ms` : `${threeFigures(ms * 1000)} µs`;
}

export function formatPercent(fraction: number): string {
  return `${Number((100 * fraction).toFixed(1))}%`;
}

/** Shows control characters as escapes, so that a name cannot move the cursor or break a line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u{${char.charCodeAt(0).toString(16)}}`,
  );
}

/** With a binary prefix, as in `1.5 GiB`. */
export function formatBytes(bytes: number): string {
  const power = Math.min(Math.max(Math.floor(Math.log2(bytes) / 10), 0), PREFIXES.length - 1);
  const unit = power === 0 ? 'B' : `${PREFIXES[power].toUpperCase()}iB`;
  return `${Number(threeFigures(bytes / 1024 ** power))} ${unit}`;
}

export const LONG_SPANS = [
  ['days', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
] as const;

export function formatSpan(ms: number): string {
  const span = LONG_SPANS.find(([, unitMs]) => ms >= 2 * unitMs);
  return span ? `${(ms / span[1]).toFixed(1)} ${span[0]}` : formatMs(ms);
}

export function formatYears(years: number): string {
  if (years < 1) return formatSpan(years * 365.25 * 86_400_000);
  return `${years >= 1000 ? formatCount(years) : Number(years.toPrecision(4))} years`;
}
