// Checks for option objects. The library and scenario files share them, so both report a fault alike.
import { describe, type FieldPath, invalid, refusal } from './errors.ts';

const MAX_LISTED_NAMES = 12;

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + (a[i] === b[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[b.length];
}

/** Points from a name that is not known to the nearest one that is, or lists them. */
export function hint(name: string, known: readonly string[]): string {
  let near: string | undefined;
  let leastEdits = Number.POSITIVE_INFINITY;
  for (const other of known) {
    if (Math.abs(other.length - name.length) > 2) continue;
    const edits = editDistance(name.toLowerCase(), other.toLowerCase());
    if (edits <= (other.length > 3 ? 2 : 1) && edits < leastEdits) [near, leastEdits] = [other, edits];
  }
  if (near !== undefined) return `did you mean ${describe(near)}?`;
  if (known.length === 0) return 'none is expected here';
  const listed = known.slice(0, MAX_LISTED_NAMES).map(describe).join(', ');
  return `expected one of ${listed}${known.length > MAX_LISTED_NAMES ? ', …' : ''}`;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

export function recordOf(value: unknown, field: FieldPath): Record<string, unknown> {
  if (!isRecord(value)) throw invalid(field, 'an object', value);
  return value;
}

/** The entries of an object whose keys are the user's own names. */
export function entriesOf(value: unknown, field: FieldPath): [string, unknown][] {
  return Object.entries(recordOf(value, field));
}

/** An object that has no keys but the listed ones. */
export function objectOf<Key extends string>(
  value: unknown,
  field: FieldPath,
  keys: readonly Key[],
): Partial<Record<Key, unknown>> {
  for (const key of Object.keys(recordOf(value, field))) {
    if (keys.includes(key as Key)) continue;
    throw refusal([...field, key], `unknown key; ${hint(key, keys)}`);
  }
  return value as Partial<Record<Key, unknown>>;
}

export function listOf(value: unknown, field: FieldPath): readonly unknown[] {
  if (!Array.isArray(value)) throw invalid(field, 'a list', value);
  return value;
}

export function textOf(value: unknown, field: FieldPath): string {
  if (typeof value !== 'string') throw invalid(field, 'a string', value);
  return value;
}

export function booleanOf(value: unknown, field: FieldPath): boolean {
  if (typeof value !== 'boolean') throw invalid(field, 'true or false', value);
  return value;
}

export function signalOf(value: unknown): AbortSignal | undefined {
  if (value === undefined || typeof (value as AbortSignal | null)?.addEventListener === 'function')
    return value as AbortSignal | undefined;
  throw invalid(['signal'], 'an AbortSignal', value);
}

export function choiceOf<Choice extends string>(
  value: unknown,
  field: FieldPath,
  choices: readonly Choice[],
): Choice {
  if (choices.includes(value as Choice)) return value as Choice;
  throw invalid(field, `one of ${choices.map(describe).join(', ')}`, value);
}

export function integerOf(value: unknown, field: FieldPath, low: number, high: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= low && value <= high) return value;
  throw invalid(field, `a whole number from ${low} to ${high}`, value);
}

export function numberOf(value: unknown, field: FieldPath, low: number, high: number): number {
  if (typeof value === 'number' && value >= low && value <= high) return value;
  throw invalid(field, `a number from ${low} to ${high}`, value);
}

/** `parse`, refusing zero. */
export function positive(
  parse: (value: unknown, field: FieldPath) => number,
  value: unknown,
  field: FieldPath,
): number {
  const parsed = parse(value, field);
  if (parsed === 0) throw invalid(field, 'more than zero', value);
  return parsed;
}

/** The listed keys of `given` that have a value. */
export function pick<Key extends string>(
  given: Partial<Record<Key, unknown>>,
  keys: readonly Key[],
): Partial<Record<Key, unknown>> {
  const entries = keys.filter((key) => given[key] !== undefined).map((key) => [key, given[key]]);
  return Object.fromEntries(entries);
}

export const MAX_SEED = 2 ** 32 - 1;

export function seedOf(value: unknown): number {
  return integerOf(value ?? 1, ['seed'], 0, MAX_SEED);
}
