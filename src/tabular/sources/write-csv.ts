// Tables as CSV in which a spreadsheet computes nothing.

import { checkFlags, checkOptions, toPath, writeAtomically } from "../../pack";
import { connect, identifier } from "../tables/engine";
import { checkTable, hold, type Table } from "../tables/table";

export interface WriteCsvOptions {
  /** Starts with a byte-order mark, without which Excel does not take a file for UTF-8. */
  readonly bom?: boolean;
}

/** What a spreadsheet would run, or what would be taken for a guarded cell when read again. */
const FORMULA = /^(?![-+]?\d+(\.\d+)?$)['\s]*[-+=@]/;

function textCell(text: string): string {
  const guarded = FORMULA.test(text) ? `'${text}` : text;
  return /[",;\t\r\n]|^\s|\s$/.test(guarded) ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

/** The lines of each row of `table`, with its values as DuckDB prints them. */
export async function* textRows(table: Table): AsyncGenerator<(string | null)[][]> {
  const connection = await connect();
  try {
    const texts = table.columns.map(({ name }) => `${identifier(name)}::VARCHAR`);
    const result = await connection.stream(`SELECT ${texts.join(", ")} FROM ${table.relation}`);
    for await (const chunk of result) yield chunk.getRows() as (string | null)[][];
  } finally {
    connection.closeSync();
    hold(table);
  }
}

export async function* csvOf(table: Table, bom = false): AsyncGenerator<Uint8Array> {
  const { columns } = table;
  const encoder = new TextEncoder();
  const header = columns.map(({ name }) => textCell(name)).join();
  yield encoder.encode(`${bom ? "\ufeff" : ""}${header}\n`);
  for await (const rows of textRows(table)) {
    const lines = rows.map((row) => {
      const cells = row.map((cell, i) =>
        columns[i].type === "text" ? textCell(cell ?? "") : cell,
      );
      // Readers skip a row with nothing in it.
      return `${cells.some(Boolean) ? cells.join() : cells.map(() => "NA").join()}\n`;
    });
    yield encoder.encode(lines.join(""));
  }
}

/** Writes `table` as UTF-8. Text that starts like a formula gets an apostrophe before it. */
export async function writeCsv(
  table: Table,
  path: string | URL,
  options: WriteCsvOptions = {},
): Promise<void> {
  checkFlags("writeCsv", checkOptions("writeCsv", options, ["bom"]), "bom");
  await writeAtomically(
    toPath("writeCsv", path),
    csvOf(checkTable("writeCsv", table), options.bom),
  );
}
