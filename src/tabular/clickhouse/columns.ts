// What a ClickHouse column can hold. The server wraps or clamps any other value without a word.

import { textRows } from "../tables/arrays";
import { identifier } from "../tables/engine";
import type { Column, Table } from "../tables/table";
import { innerType } from "./client";

/** One of our columns on its way into one of theirs, in DuckDB's SQL. */
export interface Transfer {
  readonly name: string;
  readonly type: string;
  /** What is sent. */
  readonly text: string;
  /** True for a value that would arrive as another. */
  readonly misfit: string;
}

type Conversion = [text: string, fits: string];

const MAX_FLOAT32 = 3.4028235e38;
/** DuckDB's. */
const MAX_DECIMAL_DIGITS = 38;

/** The days that each type holds. On a server without Date32, Date ends where DateTime does. */
const DAYS: Readonly<Record<string, readonly [first: string, last: string]>> = {
  Date: ["1970-01-01", "2149-06-06"],
  Date32: ["1900-01-01", "2299-12-31"],
  DateTime: ["1970-01-01", "2105-12-31"],
  DateTime64: ["1900-01-01", "2299-12-31"],
};
/** With nanoseconds, 64 bits end here. */
const LAST_DAY_OF_NANOSECONDS = "2262-04-10";

function toInteger(value: string, isUnsigned: boolean, bits: number): Conversion {
  const [min, end] = isUnsigned
    ? [0n, 1n << BigInt(bits)]
    : [-1n << BigInt(bits - 1), 1n << BigInt(bits - 1)];
  // Wider integers than DuckDB's are sent as they are.
  if (bits > 64)
    return [value, `try_cast(${value} AS DOUBLE) BETWEEN ${Number(min)} AND ${Number(end)}`];
  const whole = `try_cast(${value} AS HUGEINT)`;
  return [
    whole,
    `${whole} BETWEEN ${min} AND ${end - 1n} AND try_cast(${value} AS DOUBLE) % 1 = 0`,
  ];
}

function toTime(value: string, family: string, digits: number, isOld: boolean): Conversion {
  const time = `try_cast(${value} AS TIMESTAMPTZ)::TIMESTAMP`;
  const [first, usual] = DAYS[isOld ? "DateTime" : family];
  const last = digits === 9 ? LAST_DAY_OF_NANOSECONDS : usual;
  const inRange = `${time}::DATE BETWEEN '${first}' AND '${last}'`;
  // A time without a zone would be read in that of the column.
  if (family === "DateTime64") return [`strftime(${time}, '%Y-%m-%dT%H:%M:%S.%fZ')`, inRange];
  if (family !== "DateTime") return [`${time}::DATE`, `${inRange} AND ${time} = ${time}::DATE`];
  const seconds = `lpad((epoch_us(${time}) // 1000000)::VARCHAR, 10, '0')`;
  return [seconds, `${inRange} AND epoch_us(${time}) % 1000000 = 0`];
}

function conversionTo(type: string, value: string, isOld: boolean): Conversion {
  const [family, ...sizes] = innerType(type).split(/[(), ]+/);
  const [precision, scale] = sizes.map(Number);
  const number = `try_cast(${value} AS DOUBLE)`;
  const integer = /^(U?)Int(\d+)$/.exec(family);
  if (integer) return toInteger(value, integer[1] === "U", Number(integer[2]));
  if (Object.hasOwn(DAYS, family)) return toTime(value, family, precision, isOld);
  if (family === "Decimal") {
    if (precision > MAX_DECIMAL_DIGITS) return [value, `abs(${number}) < 1e${precision - scale}`];
    // The server would cut off further digits, and not round them.
    const rounded = `try_cast(${value} AS DECIMAL(${precision}, ${scale}))`;
    return [rounded, `${rounded} IS NOT NULL`];
  }
  if (family !== "Float32" && family !== "BFloat16") return [value, "true"];
  return [value, `NOT isfinite(${number}) OR abs(${number}) <= ${MAX_FLOAT32}`];
}

/** A missing value fits if the column is Nullable or `hasDefault`. In any other it would become 0. */
export function transferOf(
  column: Column,
  type: string,
  isOld: boolean,
  hasDefault = false,
): Transfer {
  const { name } = column;
  const value = identifier(name) + (column.type === "boolean" ? "::INTEGER" : "");
  const [text, fits] = conversionTo(type, value, isOld);
  const takesNull =
    hasDefault || /^(?:\w+\((?:\w+, )?)?Nullable\(|^(?:Variant|Dynamic)\b/.test(type);
  const misfit = `if(${value} IS NULL, ${!takesNull}, NOT coalesce(${fits}, false))`;
  return { name, type, text, misfit };
}

/** For each of `transfers`, the first row that does not fit, if any. */
export async function findMisfits(
  table: Table,
  transfers: readonly Transfer[],
): Promise<(number | undefined)[]> {
  const firsts: (number | undefined)[] = transfers.map(() => undefined);
  const marks = transfers.map(({ misfit }) => `nullif(${misfit}, false)`);
  let start = 0;
  for await (const rows of textRows(table, marks)) {
    rows.forEach((row, at) => row.forEach((mark, i) => mark && (firsts[i] ??= start + at)));
    start += rows.length;
  }
  return firsts;
}

/** The types for a column of a new table, of which the first that holds all its values is taken. */
function choicesFor({ type, sqlType }: Column, isOld: boolean): string[] {
  if (type === "boolean") return ["UInt8"];
  if (type === "number" && !sqlType.includes("INT")) return ["Float64"];
  if (sqlType.includes("HUGEINT")) return ["Int64", "String"];
  if (type === "number") return [sqlType === "UBIGINT" ? "UInt64" : "Int64"];
  if (type === "text") return ["String"];
  const types =
    sqlType === "DATE" ? ["Date", "Date32"] : ["DateTime('UTC')", "DateTime64(6, 'UTC')"];
  return [...types.slice(0, isOld ? 1 : 2), "String"];
}

export async function newColumns(table: Table, isOld: boolean): Promise<Transfer[]> {
  const choices = table.columns.map((column) =>
    choicesFor(column, isOld).map((type) => transferOf(column, `Nullable(${type})`, isOld)),
  );
  const tried = choices.flatMap((each) => each.slice(0, -1));
  const misfits = tried.length > 0 ? await findMisfits(table, tried) : [];
  const unfit = new Set(tried.filter((_, i) => misfits[i] !== undefined));
  return choices.flatMap((each) => each.find((transfer) => !unfit.has(transfer)) ?? []);
}
