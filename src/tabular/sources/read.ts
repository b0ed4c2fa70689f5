// readTable: from a file or an array to a table.

import { resolve } from "node:path";
import { badArgument } from "../../../kernels/base/checks";
import { FileError } from "../../../kernels/base/errors";
import { memorySource, readUpTo, type ByteSource } from "../../io/bytes";
import { messageOf, mismatch } from "../../io/diagnose";
import { toPath } from "../../io/files";
import { gunzip, isGzip } from "../../io/inflate";
import { withSource } from "../../io/source";
import { textRows } from "../tables/arrays";
import { identifier, literal } from "../tables/engine";
import { hold, originFrom, Table, type ColumnType } from "../tables/table";
import { Cells } from "./cells";
import { readCsv } from "./csv";
import { openText } from "./decode";
import { readJsonRows, readObjects } from "./objects";
import { checkReadOptions, type ReadOptions } from "./options";
import { typeCells, type Typing } from "./typing";
import { readWorkbook } from "./xlsx/sheet";

/** The path or file URL of a CSV, TSV, JSON, Parquet or .xlsx file, or an object for each row. */
export type TableSource = string | URL | readonly object[];

const MAX_UNPACKED_BYTES = 2 ** 31;

/** `table` with the columns of `options.types` as those types, read from their text if need be. */
export async function retyped(table: Table, options: Typing): Promise<Table> {
  const types = Object.values(options.types ?? {});
  const changes = table
    .find(Object.keys(options.types ?? {}))
    .map((column, i) => ({ ...column, wanted: types[i] }))
    .filter(({ type, wanted }) => type !== wanted);
  if (changes.length === 0) return table;
  const values = changes.map(
    ({ name, type, wanted }) =>
      identifier(name) + (type === "boolean" && wanted === "number" ? "::INTEGER" : ""),
  );
  const { source } = table;
  const names = changes.map(({ name }) => name);
  const cells = new Cells(source, names, "row");
  for await (const rows of textRows(table, values))
    for (const row of rows) cells.add(cells.rowCount + 1, row);
  const wanted = changes.map(({ name, wanted }): [string, ColumnType] => [name, wanted]);
  const notes = [...table.notes];
  const changed = await typeCells(cells, { ...options, types: Object.fromEntries(wanted) }, notes);
  const replaced = names.map(identifier).map((name) => `b.${name} AS ${name}`);
  const joined = `${table.relation} a POSITIONAL JOIN ${changed.relation} b`;
  const origin = { ...originFrom([table, changed]), notes };
  const result = await Table.from(
    `SELECT a.* REPLACE (${replaced}) FROM ${joined}`,
    source,
    origin,
  );
  hold(table, changed);
  return result;
}

async function readParquet(path: string, options: Typing): Promise<Table> {
  // DuckDB would take these for a pattern that matches other files.
  const exact = resolve(path).replace(/[*?[]/g, "[$&]");
  const query = `FROM read_parquet(${literal(exact)}, hive_partitioning = false)`;
  const table = await Table.from(query, path).catch((cause: Error) => {
    if (cause.name !== "Error") throw cause;
    throw new FileError(`${path}: cannot read it as Parquet: ${messageOf(cause)}`, { cause });
  });
  return retyped(table, options);
}

async function unpacked(file: ByteSource): Promise<ByteSource> {
  const pieces: Uint8Array[] = [];
  let size = 0;
  for await (const piece of gunzip(file)) {
    if ((size += piece.length) > MAX_UNPACKED_BYTES)
      throw mismatch(file.name, `at most ${MAX_UNPACKED_BYTES} bytes in gzip`, "more (unpack it)");
    pieces.push(piece);
  }
  return memorySource(file.name, Buffer.concat(pieces));
}

/** An option that only another format has would otherwise be ignored. */
function checkNoneOf(
  source: string,
  options: ReadOptions,
  format: string,
  ...names: (keyof ReadOptions)[]
): void {
  const given = names.find((name) => options[name] !== undefined);
  if (given) throw mismatch(source, `a format that has the option ${given}`, format);
}

async function readFile(file: ByteSource, options: Typing): Promise<Table> {
  const { name } = file;
  const head = await readUpTo(file, 0, 8);
  const start = String.fromCharCode(...head);
  const notes: string[] = [];
  if (start.startsWith("PAR1") && (file.size < 8 || head[4] < 0x20)) {
    checkNoneOf(name, options, "Parquet", "header", "sheet");
    return readParquet(name, options);
  }
  if (start.startsWith("PK\x03\x04")) {
    checkNoneOf(name, options, "a workbook", "encoding", "delimiter");
    return typeCells(await readWorkbook(file, options, notes), options, notes);
  }
  if (start.startsWith("\xd0\xcf\x11\xe0"))
    throw mismatch(name, "a table", "an .xls workbook, or one with a password (save it as .xlsx)");
  checkNoneOf(name, options, "text", "sheet");
  const text = await openText(isGzip(head) ? await unpacked(file) : file, options.encoding, notes);
  const first: string = (await text().next()).value;
  if (!/\.(nd)?jsonl?(\.gz)?$/i.test(name) && !/^\s*(\[\s*)?\{\s*"/.test(first))
    return typeCells(await readCsv(name, text, options, notes), options, notes);
  checkNoneOf(name, options, "JSON", "header");
  return typeCells(await readJsonRows(name, text), options, notes);
}

export async function readSource(owner: string, source: unknown, options: Typing): Promise<Table> {
  if (Array.isArray(source)) {
    checkNoneOf("the rows", options, "an array", "header", "sheet");
    return typeCells(readObjects("the rows", source), options, []);
  }
  if (typeof source !== "string" && !(source instanceof URL))
    throw badArgument(owner, "a path or an array of objects", source);
  return withSource(owner, toPath(owner, source), (file) => readFile(file, options));
}

/**
 * Reads a table, and finds the type of each column from its values. What was skipped or assumed is
 * in the table's `notes`. What could be read in two ways is an error that names the option to give.
 */
export async function readTable(source: TableSource, options: ReadOptions = {}): Promise<Table> {
  return readSource("readTable", source, checkReadOptions("readTable", options));
}
