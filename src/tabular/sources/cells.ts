// Cells of text, which is what every source without types of its own becomes first.

import { FileError } from "../../../kernels/base/errors";
import { mismatch, quote } from "../../io/diagnose";

export const MAX_COLUMNS = 10_000;

/** A block is closed at either size. */
const BLOCK = { rows: 4096, letters: 2 ** 24 };

/** A number is one in its source too, as in JSON or a workbook. */
export type Cell = string | number | null;

/** Some rows. Each column is its cells with NULs between, since millions of strings would fill the heap. */
interface Block {
  readonly places: Uint32Array;
  readonly columns: readonly Buffer[];
}

const cellsIn = (column: Buffer): string[] => column.toString().split("\0");

/** Names without stray spaces, and one for each column that has none. */
export function cleanNames(source: string, header: readonly string[]): string[] {
  if (header.length === 0 || header.length > MAX_COLUMNS)
    throw mismatch(source, `from 1 to ${MAX_COLUMNS} columns`, String(header.length));
  const names = header.map((name, i) => name.replace(/[\s\0]+/g, " ").trim() || `column${i + 1}`);
  const seen = new Map<string, number>();
  names.forEach((name, i) => {
    const first = seen.get(name.toLowerCase());
    if (first !== undefined) {
      const both = `columns ${first + 1} and ${i + 1} are both named ${quote(name)}`;
      throw new FileError(`${source}: ${both}. Rename one.`);
    }
    seen.set(name.toLowerCase(), i);
  });
  return names;
}

/** Rows are added first, and then read a column at a time. A cell is trimmed, and may be empty. */
export class Cells {
  rowCount = 0;
  /** The columns in which the source held a fraction as a number, so that a point is its mark. */
  readonly fractional = new Set<number>();
  private readonly blocks: Block[] = [];
  private open: { places: number[]; columns: string[][]; letters: number } | undefined;

  constructor(
    readonly source: string,
    readonly names: readonly string[],
    /** What the place of a row counts. */
    readonly unit: "line" | "row",
    readonly delimiter?: string,
  ) {}

  add(place: number, row: readonly Cell[]): void {
    const open = (this.open ??= { places: [], columns: this.names.map(() => []), letters: 0 });
    for (let i = 0; i < open.columns.length; i++) {
      const cell = row[i];
      if (typeof cell === "number" && cell % 1) this.fractional.add(i);
      const text = String(cell ?? "");
      open.columns[i].push((text.includes("\0") ? text.replaceAll("\0", "") : text).trim());
      open.letters += text.length + 1;
    }
    this.rowCount++;
    if (open.places.push(place) === BLOCK.rows || open.letters > BLOCK.letters) this.close();
  }

  private close(): Block[] {
    if (this.open) {
      const columns = this.open.columns.map((cells) => Buffer.from(cells.join("\0")));
      this.blocks.push({ places: Uint32Array.from(this.open.places), columns });
    }
    this.open = undefined;
    return this.blocks;
  }

  *column(column: number): Generator<string> {
    for (const { columns } of this.close()) yield* cellsIn(columns[column]);
  }

  /** The first cell of a column for which `holds` is true, in words that give its place. */
  find(column: number, holds: (cell: string) => unknown): string | undefined {
    for (const { places, columns } of this.close()) {
      const cells = cellsIn(columns[column]);
      const row = cells.findIndex(holds);
      if (row >= 0) return `${quote(cells[row])} on ${this.unit} ${places[row]}`;
    }
    return undefined;
  }

  /** The cells of each column, for some rows at a time. */
  *[Symbol.iterator](): Generator<string[][]> {
    for (const { columns } of this.close()) yield columns.map(cellsIn);
  }
}
