// The one embedded DuckDB that holds every table, and the quoting of what goes into its SQL.

import { tmpdir } from "node:os";
import { join } from "node:path";
import type {
  DuckDBAppender,
  DuckDBConnection,
  DuckDBDataChunk,
  DuckDBInstance,
} from "@duckdb/node-api";
import { badArgument } from "../../../kernels/base/checks";
import { peerError } from "../../../kernels/base/peers";
import { getNumThreads } from "../../index";

/** The two summaries of cash flows that DuckDB lacks. `irr` halves its interval 100 times. */
const MACROS = `
  CREATE MACRO npv(rate, flows) AS
    list_sum(list_transform(flows, lambda flow, period: flow / pow(1 + rate, period)));
  CREATE MACRO irr(flows) AS CASE WHEN npv(-0.5, flows) * npv(100, flows) < 0 THEN
    list_reduce(
      list_transform(range(100), lambda i: [0, 0]::DOUBLE[]),
      lambda ends, _: CASE WHEN npv(list_avg(ends), flows) * npv(ends[1], flows) > 0
        THEN [list_avg(ends), ends[2]] ELSE [ends[1], list_avg(ends)] END,
      [-0.5, 100]::DOUBLE[])[1] END`;

let started: Promise<DuckDBInstance> | undefined;
let names = 0;

async function start(): Promise<DuckDBInstance> {
  let duckdb;
  try {
    duckdb = await import("@duckdb/node-api");
  } catch (cause) {
    throw peerError("gradsmith/tabular", ["@duckdb/node-api"], cause);
  }
  const instance = await duckdb.DuckDBInstance.create(":memory:", {
    threads: String(getNumThreads()),
    temp_directory: join(tmpdir(), `gradsmith-tables-${crypto.randomUUID()}`),
    autoinstall_known_extensions: "false",
  });
  const connection = await instance.connect();
  await connection.run(`SET GLOBAL TimeZone = 'UTC'; ${MACROS}`);
  connection.closeSync();
  return instance;
}

/** Each piece of work has a connection of its own, since a second query would end a streaming one. */
async function connect(): Promise<DuckDBConnection> {
  started ??= start();
  started.catch(() => (started = undefined));
  return (await started).connect();
}

async function withConnection<Result>(
  work: (connection: DuckDBConnection) => Promise<Result>,
): Promise<Result> {
  const connection = await connect();
  try {
    return await work(connection);
  } finally {
    connection.closeSync();
  }
}

/** A whole number that a `number` holds exactly is one. */
export function plain(value: unknown): unknown {
  return typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

export async function rowsOf(query: string): Promise<unknown[][]> {
  const reader = await withConnection((connection) => connection.runAndReadAll(query));
  return reader.getRowsJS().map((row) => row.map(plain));
}

/** The rows of a query that only scans, a chunk at a time. */
export async function* scan(query: string): AsyncGenerator<DuckDBDataChunk> {
  const connection = await connect();
  try {
    // A scan leaves the optimizer nothing to gain, and DuckDB 2's is quadratic in the columns.
    await connection.run("PRAGMA disable_optimizer");
    yield* await connection.stream(query);
  } finally {
    connection.closeSync();
  }
}

export const newRelation = (): string => `gradsmith_table_${++names}`;

export async function drop(relation: string): Promise<void> {
  await rowsOf(`DROP TABLE IF EXISTS ${relation}`);
}

/** A new relation of the rows that `fill` appends. Each of `columns` is a name and a type. */
export async function store(
  columns: readonly string[],
  fill: (appender: DuckDBAppender) => unknown,
): Promise<string> {
  const relation = newRelation();
  try {
    await withConnection(async (connection) => {
      await connection.run(`CREATE TABLE ${relation} (${columns.join(", ")})`);
      const appender = await connection.createAppender(relation);
      try {
        await fill(appender);
      } finally {
        appender.closeSync();
      }
    });
    return relation;
  } catch (error) {
    await drop(relation);
    throw error;
  }
}

export function identifier(name: string): string {
  if (name === "" || name.includes("\0")) throw badArgument("A column", "a name", name);
  return `"${name.replaceAll('"', '""')}"`;
}

export function literal(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes("\0") ? `(${quoted.replaceAll("\0", "' || chr(0) || '")})` : quoted;
}

export const listOf = (texts: readonly string[]): string =>
  `[${texts.map(literal).join(", ")}]::VARCHAR[]`;
