// Tables as CSV in which a spreadsheet computes nothing.

import { checkFlags, checkOptions } from "../../../kernels/base/checks";
import { toPath, writeAtomically } from "../../io/files";
import { textRows } from "../tables/arrays";
import { checkTable, type Table } from "../tables/table";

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
