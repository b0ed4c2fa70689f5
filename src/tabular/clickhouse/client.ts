// A connection to a ClickHouse server, and the text that goes to it and comes back.

import type { ClickHouseClient, ClickHouseSettings } from "@clickhouse/client";
import { badArgument, isPlainObject } from "../../../kernels/base/checks";
import { GradsmithError } from "../../../kernels/base/errors";
import { peerError } from "../../../kernels/base/peers";
import { messageOf } from "../../io/diagnose";
import type { ClickHouseConnection } from "./connection";

/** A server that cannot be reached, or that refuses a statement. */
export class ClickHouseError extends GradsmithError {}

/** In milliseconds. The server is silent until a query ends, and the client would wait for 30 s. */
const REQUEST_TIMEOUT = 3_600_000;
/** The server's default for `max_query_size`. */
const USUAL_QUERY_BYTES = 2 ** 18;

const CODES = {
  unsupportedMethod: 1,
  notImplemented: 48,
  syntax: 62,
  unknownSetting: 115,
  readOnly: 164,
  constrainedSetting: 452,
};

const ESCAPES: Readonly<Record<string, string>> = {
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  0: "\0",
};

export const unescaped = (cell: string): string =>
  cell.replace(/\\(.)/g, (_, letter: string) => ESCAPES[letter] ?? letter);

export const escaped = (cell: string): string =>
  cell.replace(/[\\\t\n\r]/g, (sign) => JSON.stringify(sign).slice(1, -1));

export const theirName = (name: string): string => `\`${name.replace(/[\\`]/g, "\\$&")}\``;

export const theirText = (text: string): string => `'${text.replace(/[\\']/g, "\\$&")}'`;

/** A type without what is wrapped around it, though the closing brackets stay. */
export const innerType = (type: string): string =>
  type.replace(/^(?:Nullable\(|LowCardinality\(|SimpleAggregateFunction\(\w+, )+/, "");

/** Whether the server gave `error` for one of `reasons`. The client cannot parse an old server's. */
export function isRefusal(error: unknown, ...reasons: (keyof typeof CODES)[]): boolean {
  const code = (error as { code?: string }).code ?? /^Code: (\d+)/.exec(messageOf(error))?.[1];
  return reasons.some((reason) => CODES[reason] === Number(code));
}

export async function withClient<Result>(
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
  const client = clickhouse.createClient({ log, request_timeout: REQUEST_TIMEOUT, ...connection });
  try {
    return await work(client);
  } catch (cause) {
    if (cause instanceof GradsmithError) throw cause;
    // Not the whole URL, which may hold a password.
    const { host } = new URL(connection.url);
    const reason = messageOf(cause).trim() || (cause as NodeJS.ErrnoException).code;
    const remedy = reason === "Timeout error." ? " Raise the connection's request_timeout." : "";
    throw new ClickHouseError(`${owner}: ClickHouse at ${host}: ${reason}${remedy}`, { cause });
  } finally {
    await client.close();
  }
}

function settingsFor(query: string): ClickHouseSettings {
  // An old server counts the format that is added to a query.
  const bytes = Buffer.byteLength(query) + 1024;
  return {
    // Or an error could come in the middle of the rows, and pass for the end of them.
    wait_end_of_query: 1,
    ...(bytes > USUAL_QUERY_BYTES && { max_query_size: String(bytes) }),
  };
}

export async function run(client: ClickHouseClient, query: string): Promise<void> {
  await client.command({ query, clickhouse_settings: settingsFor(query) });
}

async function* cellsOf(lines: AsyncIterable<{ text: string }[]>): AsyncGenerator<string[]> {
  for await (const some of lines) for (const { text } of some) yield text.split("\t");
}

/** The lines of the answer to `query`, as cells that are still escaped. */
export async function linesOf(
  client: ClickHouseClient,
  query: string,
  format: "TabSeparated" | "TabSeparatedWithNamesAndTypes",
  settings: ClickHouseSettings = {},
): Promise<AsyncGenerator<string[]>> {
  const result = await client.query({
    query,
    format,
    clickhouse_settings: { ...settingsFor(query), ...settings },
  });
  return cellsOf(result.stream());
}

/** The rows of a short answer. */
export async function ask(client: ClickHouseClient, query: string): Promise<string[][]> {
  const rows: string[][] = [];
  for await (const cells of await linesOf(client, query, "TabSeparated"))
    rows.push(cells.map(unescaped));
  return rows;
}
