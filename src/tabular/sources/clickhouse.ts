// Tables from a ClickHouse query, and into a ClickHouse table.

import { Readable } from "node:stream";
import type { ClickHouseClient } from "@clickhouse/client";
import {
  badArgument,
  checkChoice,
  checkOptions,
  GradsmithError,
  isPlainObject,
  messageOf,
  peerError,
  quote,
} from "../../pack";
import { drop, identifier, newRelation, withConnection } from "../tables/engine";
import { checkTable, Table, type Column } from "../tables/table";
import { cleanNames } from "./cells";
import { textRows } from "./write-csv";

/** The settings of `createClient` in `@clickhouse/client`. */
export interface ClickHouseConnection {
  readonly url: string | URL;
  readonly username?: string;
  readonly password?: string;
  readonly database?: string;
  readonly [setting: string]: unknown;
}

export interface WriteClickHouseOptions {
  /** What to do if the table is there. Default `"fail"`. */
  readonly ifExists?: "fail" | "append" | "replace";
}

/** A server that cannot be reached, or that refuses a statement. */
class ClickHouseError extends GradsmithError {}

const OUR_TYPES: readonly (readonly [theirs: RegExp, ours: string])[] = [
  [/^(Int(8|16|32|64)|UInt(8|16|32))$/, "BIGINT"],
  [/^UInt64$/, "UBIGINT"],
  [/^(Float|Decimal)/, "DOUBLE"],
  [/^Date(32)?$/, "DATE"],
  [/^DateTime/, "TIMESTAMP"],
  [/^Bool$/, "BOOLEAN"],
];

const ESCAPES: Readonly<Record<string, string>> = {
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  0: "\0",
};

const unescaped = (cell: string): string =>
  cell.replace(/\\(.)/g, (_, letter: string) => ESCAPES[letter] ?? letter);

const escaped = (cell: string): string =>
  cell.replace(/[\\\t\n\r]/g, (sign) => JSON.stringify(sign).slice(1, -1));

const theirName = (name: string): string => `\`${name.replace(/[\\`]/g, "\\$&")}\``;

async function withClient<Result>(
  owner: string,
  connection: ClickHouseConnection,
  work: (client: ClickHouseClient) => Promise<Result>,
): Promise<Result> {
  if (!isPlainObject(connection) || !URL.canParse(String(connection.url)))
    throw badArgument(owner, "a connection with the url of a server", connection);
  let clickhouse;
  try {
    clickhouse = await import("@clickhouse/client");
  } catch (cause) {
    throw peerError(owner, ["@clickhouse/client"], cause);
  }
  const log = { level: clickhouse.ClickHouseLogLevel.OFF };
  const client = clickhouse.createClient({ log, ...connection });
  try {
    return await work(client);
  } catch (cause) {
    if (cause instanceof GradsmithError) throw cause;
    // Not the whole URL, which may hold a password.
    const { host } = new URL(connection.url);
    const reason = messageOf(cause).trim() || (cause as NodeJS.ErrnoException).code;
    throw new ClickHouseError(`${owner}: ClickHouse at ${host}: ${reason}`, { cause });
  } finally {
    await client.close();
  }
}

function ourType(theirs: string): string {
  const inner = theirs.replace(/^((Nullable|LowCardinality)\()+/, "").replace(/\)+$/, "");
  return OUR_TYPES.find(([pattern]) => pattern.test(inner))?.[1] ?? "VARCHAR";
}

async function* linesOf(client: ClickHouseClient, query: string): AsyncGenerator<string[]> {
  const result = await client.query({
    query,
    format: "TabSeparatedWithNamesAndTypes",
    // Or an error could come in the middle of the rows, and pass for the end of them.
    clickhouse_settings: { wait_end_of_query: 1 },
  });
  for await (const rows of result.stream()) for (const { text } of rows) yield text.split("\t");
}

/** Runs `query` on a ClickHouse server, and gives its rows with the types that they have there. */
export async function readClickHouse(
  query: string,
  connection: ClickHouseConnection,
): Promise<Table> {
  const [owner, source] = ["readClickHouse", "the ClickHouse query"];
  if (typeof query !== "string") throw badArgument(owner, "a query", query);
  return withClient(owner, connection, async (client) => {
    const lines = linesOf(client, query);
    const next = async (): Promise<string[]> => ((await lines.next()).value ?? []).map(unescaped);
    const names = cleanNames(source, await next());
    const types = (await next()).map(ourType);
    const staged = newRelation();
    try {
      await withConnection(async (duckdb) => {
        await duckdb.run(`CREATE TABLE ${staged} (${names.map((_, i) => `c${i} VARCHAR`)})`);
        const appender = await duckdb.createAppender(staged);
        for await (const cells of lines) {
          cells.forEach((cell, i) => {
            // Older servers print the first of all dates as zeros.
            const text = types[i] === "VARCHAR" ? cell : cell.replace(/^0000-00-00/, "1970-01-01");
            if (cell === "\\N") appender.appendNull();
            else appender.appendVarchar(unescaped(text));
          });
          appender.endRow();
        }
        appender.closeSync();
      });
      const columns = names.map((name, i) => `c${i}::${types[i]} AS ${identifier(name)}`);
      return await Table.from(`SELECT ${columns.join(", ")} FROM ${staged}`, source);
    } finally {
      await drop(staged);
    }
  });
}

/** Dates that `Date` and `DateTime` would change, being too early, late or fine, are written as text. */
async function theirType(table: Table, { name, type, sqlType }: Column): Promise<string> {
  if (type === "boolean") return "UInt8";
  if (type === "number" && !sqlType.includes("INT")) return "Float64";
  if (type === "number") return sqlType === "UBIGINT" ? "UInt64" : "Int64";
  if (type === "text" || sqlType.includes("ZONE")) return "String";
  const value = identifier(name);
  const fits = `${value} BETWEEN '1970-01-03' AND '2105-12-30' AND epoch_us(${value}) % 1000000 = 0`;
  const misfits = await table.select("1", `WHERE NOT (${fits}) LIMIT 1`);
  return misfits.length > 0 ? "String" : sqlType === "DATE" ? "Date" : "DateTime";
}

async function insert(client: ClickHouseClient, table: Table, target: string): Promise<void> {
  const cellOf = (cell: string | null, i: number): string => {
    if (cell === null) return "\\N";
    return table.columns[i].type === "boolean" ? String(Number(cell === "true")) : escaped(cell);
  };
  async function* text(): AsyncGenerator<Buffer> {
    for await (const rows of textRows(table))
      yield Buffer.from(rows.map((row) => `${row.map(cellOf).join("\t")}\n`).join(""));
  }
  if (table.rowCount === 0) return;
  const [first, ...rest] = table.columns.map(({ name }) => theirName(name));
  const values = Readable.from(text(), { objectMode: false });
  await client.insert({ table: target, columns: [first, ...rest], values, format: "TabSeparated" });
}

/**
 * Writes `table` to the table `name` in the connection's database. A new table is filled under
 * another name and then renamed, so that a failure leaves an old one as it was.
 */
export async function writeClickHouse(
  table: Table,
  name: string,
  connection: ClickHouseConnection,
  options: WriteClickHouseOptions = {},
): Promise<void> {
  const owner = "writeClickHouse";
  checkTable(owner, table);
  if (typeof name !== "string" || name === "") throw badArgument(owner, "a table's name", name);
  const { ifExists = "fail" } = checkOptions(owner, options, ["ifExists"]);
  checkChoice(owner, "ifExists", ifExists, ["fail", "append", "replace"]);
  await withClient(owner, connection, async (client) => {
    const run = (query: string): Promise<unknown> => client.command({ query });
    const target = theirName(name);
    const answer = await client.query({ query: `EXISTS TABLE ${target}`, format: "TabSeparated" });
    const exists = (await answer.text()).trim() === "1";
    if (exists && ifExists === "append") return insert(client, table, target);
    if (exists && ifExists === "fail") {
      throw new ClickHouseError(
        `${owner}: the table ${quote(name)} exists. Give ifExists: "append" or "replace".`,
      );
    }
    const [staged, old] = [0, 1].map(() => theirName(`gradsmith-${crypto.randomUUID()}`));
    const columns: string[] = [];
    for (const column of table.columns)
      columns.push(`${theirName(column.name)} Nullable(${await theirType(table, column)})`);
    await run(`CREATE TABLE ${staged} (${columns.join(", ")}) ENGINE = MergeTree ORDER BY tuple()`);
    try {
      await insert(client, table, staged);
      await run(`RENAME TABLE ${exists ? `${target} TO ${old}, ` : ""}${staged} TO ${target}`);
    } catch (error) {
      await run(`DROP TABLE IF EXISTS ${staged}`).catch(() => undefined);
      throw error;
    }
    if (exists) await run(`DROP TABLE ${old}`);
  });
}
