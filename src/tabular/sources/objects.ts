// Arrays of objects, from a program or from a JSON file.

import { describe, kindOf } from "../../../kernels/base/checks";
import { mismatch } from "../../io/diagnose";
import { parseJson } from "../../io/json";
import { Cells, cleanNames, MAX_COLUMNS, type Cell } from "./cells";
import type { Text } from "./decode";

const MAX_JSON_LENGTH = 2 ** 28;

/** A string, or what `JSON.parse` would round or refuse: a long integer, and Python's NaN. */
const UNSAFE_TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|(?<![\w.+-])(-?\d{16,}|NaN|-?Infinity)(?![\w.])/g;

const isRecord = (value: unknown): value is Record<string, unknown> => kindOf(value) === "Object";

function cellOf(value: unknown): Cell {
  if (value === null || value === undefined) return "";
  if (typeof value === "number") return value;
  if (kindOf(value) === "Date") return (value as Date).toJSON()?.replace("Z", "") ?? "";
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

export function readObjects(source: string, rows: readonly unknown[]): Cells {
  const keys = new Set<string>();
  for (const [i, row] of rows.entries()) {
    if (!isRecord(row)) throw mismatch(source, `row ${i + 1} to be an object`, describe(row));
    if (keys.size <= MAX_COLUMNS) for (const key of Object.keys(row)) keys.add(key);
  }
  if (rows.length === 0) throw mismatch(source, "at least one row", "none");
  const fields = [...keys];
  const cells = new Cells(source, cleanNames(source, fields), "row");
  (rows as Record<string, unknown>[]).forEach((row, i) =>
    cells.add(
      i + 1,
      fields.map((key) => (Object.hasOwn(row, key) ? cellOf(row[key]) : "")),
    ),
  );
  return cells;
}

/** Reads an array of objects, an object that holds one such array, or an object on each line. */
export async function readJsonRows(name: string, text: Text): Promise<Cells> {
  let whole = "";
  for await (const piece of text()) {
    if ((whole += piece).length <= MAX_JSON_LENGTH) continue;
    throw mismatch(
      name,
      `at most ${MAX_JSON_LENGTH} characters of JSON`,
      "more (Parquet has no limit)",
    );
  }
  const safe = whole
    .replace(/\r\n?/g, "\n")
    .replace(UNSAFE_TOKEN, (token, bare?: string) => (bare ? `"${bare}"` : token));
  // Lines become an array with nothing moved to another line, so errors keep their places.
  const isLines = /^\s*\{.*\}[ \t]*(?:\n\s*(?:\{|$)|$)/.test(safe);
  const value = parseJson(name, isLines ? `[${safe.replace(/\}(?=[ \t]*\n\s*\{)/g, "},")}]` : safe);
  const single = isLines && (value as unknown[]).length === 1 ? (value as unknown[])[0] : value;
  const inner = isRecord(single) ? Object.values(single).filter(Array.isArray) : [];
  const rows = inner.length === 1 && isRecord(inner[0][0]) ? inner[0] : value;
  if (!Array.isArray(rows)) throw mismatch(name, "an array of objects", describe(rows));
  return readObjects(name, rows);
}
