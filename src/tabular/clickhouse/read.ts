// Tables from a ClickHouse query.

import type { ClickHouseClient } from "@clickhouse/client";
import type { DuckDBAppender } from "@duckdb/node-api";
import { badArgument } from "../../../kernels/base/checks";
import { mismatch } from "../../io/diagnose";
import { cleanNames } from "../sources/cells";
import { drop, identifier, store } from "../tables/engine";
import { counted } from "../tables/names";
import { Table } from "../tables/table";
import { ask, innerType, isRefusal, linesOf, theirName, unescaped, withClient } from "./client";
import type { ClickHouseConnection } from "./connection";

const SOURCE = "the ClickHouse query";
const FORMAT = "TabSeparatedWithNamesAndTypes";

const OUR_TYPES: readonly (readonly [theirs: RegExp, ours: string])[] = [
  [/^(Int(8|16|32|64)|UInt(8|16|32))\b/, "BIGINT"],
  [/^UInt64/, "UBIGINT"],
  [/^(B?Float|Decimal)/, "DOUBLE"],
  [/^Date(32)?\b/, "DATE"],
  [/^DateTime/, "TIMESTAMP"],
  [/^Bool/, "BOOLEAN"],
];

const ourType = (theirs: string): string =>
  OUR_TYPES.find(([pattern]) => pattern.test(innerType(theirs)))?.[1] ?? "VARCHAR";

/** `query` with its times in UTC, for a server that prints each in its column's zone. */
async function inUtc(client: ClickHouseClient, query: string): Promise<string> {
  const inner = `(\n${query.trimEnd().replace(/;$/, "")}\n)`;
  const columns = await ask(client, `DESCRIBE TABLE ${inner}`).catch((error: unknown) => {
    // A statement such as SHOW TABLES cannot be a subquery.
    if (isRefusal(error, "syntax")) return [];
    throw error;
  });
  if (!columns.some(([, type]) => ourType(type) === "TIMESTAMP")) return query;
  const values = columns.map(([name, type]) => {
    const value = theirName(name);
    return ourType(type) === "TIMESTAMP" ? `toTimeZone(${value}, 'UTC') AS ${value}` : value;
  });
  return `SELECT ${values.join(", ")} FROM ${inner}`;
}

async function answerTo(
  client: ClickHouseClient,
  query: string,
): Promise<AsyncGenerator<string[]>> {
  try {
    return await linesOf(client, query, FORMAT, { date_time_output_format: "iso" });
  } catch (error) {
    // An old server lacks the setting, and a read-only user may not change it.
    if (!isRefusal(error, "unknownSetting", "readOnly", "constrainedSetting")) throw error;
    return linesOf(client, await inUtc(client, query), FORMAT);
  }
}

/** Appends all `lines` as text, and gives how many of them are rows, and not totals or extremes. */
async function appendRows(
  appender: DuckDBAppender,
  lines: AsyncIterable<string[]>,
  types: readonly string[],
  query: string,
): Promise<{ rows: number; hasMore: boolean }> {
  // A blank line ends the rows. But in a lone column of text it is an empty string too.
  const isLoneText = types.length === 1 && types[0] === "VARCHAR";
  let [rows, hasMore, lastBlank] = [0, false, -Infinity];
  for await (const cells of lines) {
    if (cells.length === 1 && cells[0] === "") lastBlank = Math.max(lastBlank, rows);
    hasMore ||= lastBlank === rows && !isLoneText;
    if (hasMore) continue;
    if (cells.length !== types.length)
      throw mismatch(
        SOURCE,
        `${counted(types.length, "field")} in row ${rows + 1}`,
        String(cells.length),
      );
    cells.forEach((cell, i) => {
      // Older servers print the first of all dates as zeros.
      const text = types[i] === "VARCHAR" ? cell : cell.replace(/^0000-00-00/, "1970-01-01");
      if (cell === "\\N") appender.appendNull();
      else appender.appendVarchar(unescaped(text));
    });
    appender.endRow();
    rows++;
  }
  const endsInTotals = isLoneText && lastBlank >= rows - 2 && /\bWITH\s+TOTALS\b/i.test(query);
  return endsInTotals ? { rows: rows - 2, hasMore: true } : { rows, hasMore };
}

/**
 * Runs `query` on a ClickHouse server, and gives its rows with the types that they have there.
 * Times are in UTC, and the extra row of `WITH TOTALS` is left out.
 */
export async function readClickHouse(
  query: string,
  connection: ClickHouseConnection,
): Promise<Table> {
  const owner = "readClickHouse";
  if (typeof query !== "string") throw badArgument(owner, "a query", query);
  return withClient(owner, connection, async (client) => {
    const lines = await answerTo(client, query);
    const next = async (): Promise<string[]> => ((await lines.next()).value ?? []).map(unescaped);
    const names = cleanNames(SOURCE, await next());
    const types = (await next()).map(ourType);
    if (types.length !== names.length)
      throw mismatch(SOURCE, counted(names.length, "type"), String(types.length));
    let read = { rows: 0, hasMore: false };
    const staged = await store(
      names.map((_, i) => `c${i} VARCHAR`),
      async (appender) => (read = await appendRows(appender, lines, types, query)),
    );
    try {
      const columns = names.map((name, i) => `c${i}::${types[i]} AS ${identifier(name)}`);
      const notes = read.hasMore ? ["The totals or extremes after the rows were left out."] : [];
      const rest = read.hasMore ? ` LIMIT ${read.rows}` : "";
      return await Table.from(`SELECT ${columns} FROM ${staged}${rest}`, SOURCE, { notes });
    } finally {
      await drop(staged);
    }
  });
}
