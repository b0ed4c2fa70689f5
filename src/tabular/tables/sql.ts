// Queries over tables, in which nothing that is interpolated can become SQL.

import { badArgument, kindOf } from "../../../kernels/base/checks";
import { ArgumentError } from "../../../kernels/base/errors";
import { messageOf } from "../../io/diagnose";
import { identifier, literal } from "./engine";
import { hold, originFrom, Table } from "./table";

/** The name of a column, for {@link sql}. */
export class ColumnName {
  /** @internal */
  constructor(readonly text: string) {}
}

export type SqlValue =
  Table | ColumnName | string | number | bigint | boolean | Date | null | readonly SqlValue[];

function written(value: unknown): string {
  if (value instanceof Table) return value.relation;
  if (value instanceof ColumnName) return identifier(value.text);
  if (value === null || typeof value === "boolean") return String(value);
  if (typeof value === "string") return literal(value);
  // In brackets, or a minus after a minus would start a comment.
  if (typeof value === "bigint" || Number.isSafeInteger(value)) return `(${value})`;
  if (typeof value === "number") return `('${value}'::DOUBLE)`;
  if (kindOf(value) === "Date" && !Number.isNaN(Number(value)))
    return `(epoch_ms(${Number(value)}::BIGINT))`;
  if (Array.isArray(value)) return value.map(written).join(", ") || "NULL";
  throw badArgument("sql", "a table, a column(), a value or an array of them", value);
}

/** Between the user's quotes, or in a comment, a value's own quotes would not protect it. */
function checkPlaces(parts: readonly string[]): void {
  const enclosed = /'[^']*'|"[^"]*"|(\$\w*\$)[^]*?\1|--.*|\/\*[^]*?\*\//g;
  const spans = parts.join("\0").match(enclosed) ?? [];
  if (!spans.some((span) => span.includes("\0"))) return;
  throw new ArgumentError(
    "sql expects each ${...} outside of quotes and comments, since it quotes values itself.",
  );
}

/**
 * Runs a query in DuckDB's SQL, and gives its result as a table. Interpolate tables, values, arrays
 * of them and {@link column} names: ``sql`SELECT * FROM ${loans} WHERE state IN (${states})` ``.
 */
export async function sql(parts: TemplateStringsArray, ...values: SqlValue[]): Promise<Table> {
  if (!Array.isArray(parts?.raw)) throw badArgument("sql", "a template, as in sql`...`", parts);
  checkPlaces(parts.raw);
  const query = String.raw(parts, ...values.map(written)).replace(/;\s*$/, "");
  const tables = values.flat().filter((value) => value instanceof Table);
  try {
    return await Table.from(`FROM (\n${query}\n)`, "the query's result", originFrom(tables));
  } catch (cause) {
    throw cause instanceof Error && cause.name !== "Error"
      ? cause
      : new ArgumentError(`sql: ${messageOf(cause)}`, { cause });
  } finally {
    hold(...tables);
  }
}

/** Marks `name` as that of a column in a {@link sql} query, where a plain string is a value. */
export function column(name: string): ColumnName {
  if (typeof name !== "string") throw badArgument("column", "a name", name);
  return new ColumnName(name);
}
