import { printable } from './format.ts';

export interface Column {
  readonly heading: string;
  readonly isNumeric?: boolean;
  /** Applied after padding, so that colour codes take no room. */
  readonly decorate?: (cell: string) => string;
}

export interface Table {
  readonly columns: readonly Column[];
  readonly rows: readonly (readonly string[])[];
}

/** A line or a table: what the terminal and the HTML report both show. */
export type Block = string | Table;

const WIDE = /[\p{Script=Han}\p{Script=Hangul}\p{Script=Hiragana}\p{Script=Katakana}\p{Emoji_Presentation}]/u;
let graphemes: Intl.Segmenter | undefined;

function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  graphemes ??= new Intl.Segmenter('en');
  let width = 0;
  for (const { segment } of graphemes.segment(text)) width += WIDE.test(segment) ? 2 : 1;
  return width;
}

function formatTable({ columns, rows }: Table): string[] {
  const lines = [columns.map(({ heading }) => heading), ...rows].map((cells) => cells.map(printable));
  const widths = columns.map((_, i) => lines.reduce((most, cells) => Math.max(most, widthOf(cells[i])), 0));
  return lines.map((cells, row) =>
    cells
      .map((cell, i) => {
        const { isNumeric, decorate } = columns[i];
        const padding = ' '.repeat(widths[i] - widthOf(cell));
        const shown = decorate && row > 0 ? decorate(cell) : cell;
        return isNumeric ? padding + shown : shown + padding;
      })
      .join('  ')
      .trimEnd(),
  );
}

export function numeric(...headings: string[]): Column[] {
  return headings.map((heading) => ({ heading, isNumeric: true }));
}

export function tableOf(columns: Table['columns'], rows: Table['rows']): Table {
  return { columns, rows };
}

export function linesOf(blocks: readonly Block[]): string[] {
  return blocks.flatMap((block) => (typeof block === 'string' ? block : formatTable(block)));
}
