// Numbers with either decimal mark and any thousands mark, and the evidence that tells the two apart.
import type { Cells } from './cells.ts';

export type DecimalMark = '.' | ',';
/** Which marks the numbers seen are sure to use as their decimal mark. */
type Evidence = DecimalMark | 'both' | undefined;

const TWO_WAYS = /^[-+]?[1-9]\d{0,2}[.,]\d{3}$/;
const UNGROUPED = /^[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?$/i;
/** In threes, or in the twos of lakhs and crores. */
const GROUPED = /^[-+]?[1-9](?:\d{0,2}([,.'’\s])(?:\d{3}\1)*|\d?,(?:\d\d,)+)\d{3}(?:([.,])\d+)?$/;
/** `4,5 TB` shows its decimal mark as well as `4,5` does. */
const UNIT = /\s*([kKMGT]i?(B|B\/s|bps)|[nuµμm]s)$/;

/** The text with a plain minus, and without its percent sign. */
export function bareNumber(text: string): string {
  return text.replace(/^[−–]/, '-').replace(/e−/i, 'e-').replace(/ ?%$/, '');
}

/** Whether it is `1,234` or `1.234`, which only the rest of the file can settle. */
export function readsTwoWays(text: string): boolean {
  return TWO_WAYS.test(text);
}

export function numberWith(text: string, decimal: DecimalMark): number {
  return Number(decimal === '.' ? text.replaceAll(',', '') : text.replaceAll('.', '').replace(',', '.'));
}

/** The value of text that reads only one way; NaN if it is no number. */
export function numberIn(text: string): number {
  if (UNGROUPED.test(text)) return Number(text.replace(',', '.'));
  const match = GROUPED.exec(text);
  if (!match) return Number.NaN;
  const [, thousands = ',', decimal] = match;
  return thousands === decimal ? Number.NaN : Number(text.replaceAll(thousands, '').replace(',', '.'));
}

function markIn(text: string): DecimalMark | undefined {
  const last = Math.max(text.lastIndexOf('.'), text.lastIndexOf(','));
  if (last < 0 || readsTwoWays(text) || Number.isNaN(numberIn(text))) return undefined;
  const mark = text[last] === '.' ? '.' : ',';
  // A mark that comes twice parts thousands.
  if (text.indexOf(mark) === last) return mark;
  return mark === '.' ? ',' : '.';
}

function joined(a: Evidence, b: Evidence): Evidence {
  return a && b && a !== b ? 'both' : (a ?? b);
}

/** Settles `1,234` and `1.234`. A column is searched only when such a value calls for it, and only once. */
export class DecimalMarks {
  private readonly cells: Cells;
  private readonly separator: string | undefined;
  private readonly columns = new Map<number, Evidence>();
  private file: { evidence: Evidence } | undefined;

  /** A table of one column has no separator. */
  constructor(cells: Cells, separator: string | undefined) {
    this.cells = cells;
    this.separator = separator;
  }

  /** By the column, then the file, then the separator; undefined if there is no telling. */
  markFor(text: string, column: number): DecimalMark | undefined {
    const { separator } = this;
    const hasPoint = text.includes('.');
    let evidence = this.ofColumn(column);
    if (!evidence && hasPoint && (separator ?? ',') === ',') return '.';
    evidence ??= this.ofFile();
    if (evidence) return evidence === 'both' ? undefined : evidence;
    if (separator === ',') return '.';
    // Semicolons come from the places that write a decimal comma, but also from scripts that write points.
    return separator === ';' && !hasPoint ? ',' : undefined;
  }

  private ofFile(): Evidence {
    this.file ??= {
      evidence: Array.from({ length: this.cells.width }, (_, column) => this.ofColumn(column)).reduce(joined),
    };
    return this.file.evidence;
  }

  private ofColumn(column: number): Evidence {
    const { cells, columns } = this;
    if (columns.has(column)) return columns.get(column);
    let evidence: Evidence;
    for (let row = 0; row < cells.rowCount && evidence !== 'both'; row++) {
      const plain = cells.plainNumber(row, column);
      const isDecimal = plain % 1 > 0;
      evidence = joined(
        evidence,
        isDecimal ? '.' : markIn(bareNumber(cells.text(row, column).replace(UNIT, ''))),
      );
    }
    columns.set(column, evidence);
    return evidence;
  }
}
