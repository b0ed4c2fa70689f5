// readTable: from a file or an array to a table.

import { resolve } from "node:path";
import {
  badArgument,
  FileError,
  messageOf,
  mismatch,
  readUpTo,
  toPath,
  withSource,
  type ByteSource,
} from "../../pack";
import { identifier, literal, newRelation, rowsOf } from "../tables/engine";
import { hold, Table, type ColumnType } from "../tables/table";
import type { Cells } from "./cells";
import { readCsv } from "./csv";
import { openText } from "./decode";
import { readJsonRows, readObjects } from "./objects";
import { checkReadOptions, type ReadOptions } from "./options";
import { typeCells, type Typing } from "./typing";

/** The path or file URL of a CSV, TSV, JSON or Parquet file, or an object for each row. */
export type TableSource = string | URL | readonly object[];

/** `table` with the columns of `options.types` as those types, read from their text if need be. */
export async function retyped(table: Table, options: ReadOptions): Promise<Table> {
  const types = Object.values(options.types ?? {});
  const changes = table
    .find(Object.keys(options.types ?? {}))
    .map((column, i) => ({ ...column, wanted: types[i] }))
    .filter(({ type, wanted }) => type !== wanted);
  if (changes.length === 0) return table;
  const texts = changes.map(({ name, type, wanted }, i) => {
    const value = identifier(name) + (type === "boolean" && wanted === "number" ? "::INTEGER" : "");
    return `nullif(trim(${value}::VARCHAR), '') AS c${i}`;
  });
  const { source } = table;
  const names = changes.map(({ name }) => name);
  const cells: Cells = { source, relation: newRelation(), names, unit: "row" };
  const select = `SELECT row_number() OVER () AS place, ${texts.join(", ")} FROM ${table.relation}`;
  await rowsOf(`CREATE TABLE ${cells.relation} AS ${select}`);
  const wanted = changes.map(({ name, wanted }): [string, ColumnType] => [name, wanted]);
  const notes = [...table.notes];
  const changed = await typeCells(cells, { ...options, types: Object.fromEntries(wanted) }, notes);
  const replaced = names.map(identifier).map((name) => `b.${name} AS ${name}`);
  const joined = `${table.relation} a POSITIONAL JOIN ${changed.relation} b`;
  const result = await Table.from(`SELECT a.* REPLACE (${replaced}) FROM ${joined}`, source, notes);
  hold(table, changed);
  return result;
}

async function readParquet(path: string, options: ReadOptions): Promise<Table> {
  // DuckDB would take these for a pattern that matches other files.
  const exact = resolve(path).replace(/[*?[]/g, "[$&]");
  const query = `FROM read_parquet(${literal(exact)}, hive_partitioning = false)`;
  const table = await Table.from(query, path).catch((cause: Error) => {
    if (cause.name !== "Error") throw cause;
    throw new FileError(`${path}: cannot read it as Parquet: ${messageOf(cause)}`, { cause });
  });
  return retyped(table, options);
}

async function readFile(file: ByteSource, options: Typing): Promise<Table> {
  const { name } = file;
  const start = String.fromCharCode(...(await readUpTo(file, 0, 4)));
  if (start === "PAR1" && (file.size < 8 || (await readUpTo(file, 4, 1))[0] < 0x20))
    return readParquet(name, options);
  if (/\.(xlsx?|xlsm|ods|numbers)$/i.test(name) && /^(PK|\xd0\xcf)/.test(start))
    throw mismatch(name, "CSV, JSON or Parquet", "a workbook (save its sheet as CSV)");
  const notes: string[] = [];
  const text = await openText(file, options.encoding, notes);
  const head: string = (await text().next()).value;
  const isJson = /\.(nd)?jsonl?$/i.test(name) || /^\s*(\[\s*)?\{\s*"/.test(head);
  const cells = await (isJson ? readJsonRows(name, text) : readCsv(name, text, options, notes));
  return typeCells(cells, options, notes);
}

export async function readSource(owner: string, source: unknown, options: Typing): Promise<Table> {
  if (Array.isArray(source)) return typeCells(await readObjects("the rows", source), options, []);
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
