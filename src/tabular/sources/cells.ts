// Cells of text in DuckDB, which is what every source without types of its own becomes first.

import { FileError, mismatch, quote } from "../../pack";
import { drop, newRelation, withConnection } from "../tables/engine";

export const MAX_COLUMNS = 10_000;

/** A relation with the columns `place`, `c0`, `c1` and so on. An empty cell is NULL. */
export interface Cells {
  readonly source: string;
  readonly relation: string;
  readonly names: readonly string[];
  /** What `place` counts. */
  readonly unit: "line" | "row";
  readonly delimiter?: string;
}

export type AddRow = (place: number, cells: readonly (string | undefined)[]) => void;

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

/** Stores the rows that `fill` adds, and gives their relation. */
export async function storeCells(width: number, fill: (add: AddRow) => unknown): Promise<string> {
  const relation = newRelation();
  const columns = Array.from({ length: width }, (_, i) => `c${i} VARCHAR`);
  try {
    await withConnection(async (connection) => {
      await connection.run(`CREATE TABLE ${relation} (place UINTEGER, ${columns.join(", ")})`);
      const appender = await connection.createAppender(relation);
      try {
        await fill((place, cells) => {
          appender.appendUInteger(place);
          for (let i = 0; i < width; i++) {
            const cell = cells[i]?.replaceAll("\0", "").trim();
            if (cell) appender.appendVarchar(cell);
            else appender.appendNull();
          }
          appender.endRow();
        });
      } finally {
        appender.closeSync();
      }
    });
    return relation;
  } catch (error) {
    await drop(relation);
    throw error;
  }
}
