// Tables into a ClickHouse table.

import { Readable } from "node:stream";
import type { ClickHouseClient } from "@clickhouse/client";
import { badArgument, checkChoice, checkOptions } from "../../../kernels/base/checks";
import { quote } from "../../io/diagnose";
import { textRows } from "../tables/arrays";
import { identifier } from "../tables/engine";
import { listNames } from "../tables/names";
import { checkTable, type Table } from "../tables/table";
import {
  ask,
  ClickHouseError,
  escaped,
  isRefusal,
  run,
  theirName,
  theirText,
  withClient,
} from "./client";
import { findMisfits, newColumns, transferOf, type Transfer } from "./columns";
import type { ClickHouseConnection } from "./connection";

export interface WriteClickHouseOptions {
  /** What to do if the table is there. Default `"fail"`. */
  readonly ifExists?: "fail" | "append" | "replace";
}

const owner = "writeClickHouse";

/** A table, in the connection's database unless it names another. */
interface Place {
  readonly database?: string;
  readonly table: string;
}

const pathOf = ({ database, table }: Place): string =>
  (database === undefined ? "" : `${theirName(database)}.`) + theirName(table);

const beside = ({ database }: Place): Place => ({
  database,
  table: `gradsmith-${crypto.randomUUID()}`,
});

async function hasRow(
  client: ClickHouseClient,
  table: string,
  condition: string,
): Promise<boolean> {
  const [[count] = []] = await ask(
    client,
    `SELECT count() FROM system.${table} WHERE ${condition}`,
  );
  return Number(count) > 0;
}

/** `name` is `table` or `database.table`, in which a part that has a dot stands between backticks. */
async function placeOf(client: ClickHouseClient, name: string): Promise<Place> {
  const [, first, second] = /^(`[^`]+`|[^.`]+)(?:\.(`[^`]+`|[^.`]+))?$/.exec(name) ?? [];
  const bare = (part: string): string => part.replaceAll("`", "");
  if (first === undefined || (first === name && first === bare(name))) return { table: name };
  // A table that is called just so comes first.
  if (await hasRow(client, "tables", `database = currentDatabase() AND name = ${theirText(name)}`))
    return { table: name };
  return second ? { database: bare(first), table: bare(second) } : { table: bare(first) };
}

const isOld = async (client: ClickHouseClient): Promise<boolean> =>
  !(await hasRow(client, "data_type_families", "name = 'Date32'"));

/** With `areAll`, the columns are not listed, since a long list would not fit in the URL. */
async function insert(
  client: ClickHouseClient,
  table: Table,
  place: Place,
  transfers: readonly Transfer[],
  areAll: boolean,
): Promise<void> {
  const lineOf = (row: (string | null)[]): string =>
    `${row.map((cell) => (cell === null ? "\\N" : escaped(cell))).join("\t")}\n`;
  async function* text(): AsyncGenerator<Buffer> {
    const texts = transfers.map(({ text }) => text);
    for await (const rows of textRows(table, texts)) yield Buffer.from(rows.map(lineOf).join(""));
  }
  if (table.rowCount === 0) return;
  const [first, ...rest] = transfers.map(({ name }) => theirName(name));
  const hasZones = transfers.some(({ type }) => type.includes("DateTime64"));
  await client.insert({
    table: pathOf(place),
    columns: areAll ? undefined : [first, ...rest],
    values: Readable.from(text(), { objectMode: false }),
    format: "TabSeparated",
    clickhouse_settings: hasZones ? { date_time_input_format: "best_effort" } : {},
  });
}

async function append(client: ClickHouseClient, table: Table, place: Place): Promise<void> {
  const described = await ask(client, `DESCRIBE TABLE ${pathOf(place)}`);
  const theirs = described.filter(([, , kind]) => kind !== "MATERIALIZED" && kind !== "ALIAS");
  const ours = new Map(table.columns.map((column) => [column.name, column]));
  const known = new Set(theirs.map(([name]) => name));
  const unknown = [...ours.keys()].filter((name) => !known.has(name));
  if (unknown.length > 0) {
    const found = `${quote(place.table)} has ${listNames([...known])}`;
    throw new ClickHouseError(`${owner}: cannot append ${listNames(unknown)}, since ${found}.`);
  }
  const old = await isOld(client);
  const transfers = theirs.flatMap(([name, type, kind]) => {
    const column = ours.get(name);
    // An old server does not put the default in place of a missing value.
    return column ? transferOf(column, type, old, kind === "DEFAULT" && !old) : [];
  });
  for (const [i, row] of (await findMisfits(table, transfers)).entries()) {
    if (row === undefined) continue;
    const { name, type } = transfers[i];
    const [[value]] = await table.select(`${identifier(name)}::VARCHAR`, `LIMIT 1 OFFSET ${row}`);
    throw new ClickHouseError(
      `${owner}: the column ${quote(name)} of ${quote(place.table)} is ${type}, which cannot hold ` +
        `${value === null ? "the missing value" : quote(String(value))} on row ${row + 1}. Nothing was written.`,
    );
  }
  const areAll =
    transfers.length === theirs.length && theirs.every(([, , kind]) => kind !== "EPHEMERAL");
  await insert(client, table, place, transfers, areAll);
}

/** Gives each table the other's name. A Replicated database renames only one in a statement. */
async function exchange(client: ClickHouseClient, staged: Place, target: Place): Promise<void> {
  try {
    return await run(client, `EXCHANGE TABLES ${pathOf(staged)} AND ${pathOf(target)}`);
  } catch (error) {
    if (!isRefusal(error, "syntax", "notImplemented", "unsupportedMethod")) throw error;
  }
  const aside = beside(target);
  const rename = (from: Place, to: Place): Promise<void> =>
    run(client, `RENAME TABLE ${pathOf(from)} TO ${pathOf(to)}`);
  await rename(target, aside);
  await rename(staged, target).catch(async (error: unknown) => {
    await rename(aside, target);
    throw error;
  });
  await rename(aside, staged);
}

async function create(
  client: ClickHouseClient,
  table: Table,
  place: Place,
  exists: boolean,
): Promise<void> {
  const transfers = await newColumns(table, await isOld(client));
  const columns = transfers.map(({ name, type }) => `${theirName(name)} ${type}`).join(", ");
  const database = place.database === undefined ? "currentDatabase()" : theirText(place.database);
  // There, a plain MergeTree would be on every replica, but its rows on one.
  const isReplicated = await hasRow(
    client,
    "databases",
    `name = ${database} AND engine = 'Replicated'`,
  );
  const engine = `${isReplicated ? "Replicated" : ""}MergeTree ORDER BY tuple()`;
  const staged = beside(place);
  const dropStaged = (): Promise<void> => run(client, `DROP TABLE IF EXISTS ${pathOf(staged)}`);
  await run(client, `CREATE TABLE ${pathOf(staged)} (${columns}) ENGINE = ${engine}`);
  try {
    await insert(client, table, staged, transfers, true);
    if (exists) await exchange(client, staged, place);
    else await run(client, `RENAME TABLE ${pathOf(staged)} TO ${pathOf(place)}`);
  } catch (error) {
    await dropStaged().catch(() => undefined);
    throw error;
  }
  if (exists) await dropStaged();
}

/**
 * Writes `table` to the table `name`, or `database.name`. A new table is filled under another name
 * and then renamed, so that a failure leaves an old one as it was. An append is refused whole if a
 * column cannot hold one of its values.
 */
export async function writeClickHouse(
  table: Table,
  name: string,
  connection: ClickHouseConnection,
  options: WriteClickHouseOptions = {},
): Promise<void> {
  checkTable(owner, table);
  if (typeof name !== "string" || name === "") throw badArgument(owner, "a table's name", name);
  const { ifExists = "fail" } = checkOptions(owner, options, ["ifExists"]);
  checkChoice(owner, "ifExists", ifExists, ["fail", "append", "replace"]);
  await withClient(owner, connection, async (client) => {
    const place = await placeOf(client, name);
    const exists = String(await ask(client, `EXISTS TABLE ${pathOf(place)}`)) === "1";
    if (exists && ifExists === "append") return append(client, table, place);
    if (exists && ifExists === "fail") {
      throw new ClickHouseError(
        `${owner}: the table ${quote(name)} exists. Give ifExists: "append" or "replace".`,
      );
    }
    await create(client, table, place, exists);
  });
}
