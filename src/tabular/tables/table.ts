// Table: rows that DuckDB holds, in order, and that never change.

import { badArgument, checkInteger, checkOptions } from "../../../kernels/base/checks";
import { drop, identifier, newRelation, rowsOf, scan } from "./engine";
import { counted, findColumns } from "./names";

export type ColumnType = "number" | "text" | "date" | "boolean";

export interface Column {
  readonly name: string;
  readonly type: ColumnType;
  /** DuckDB's name for the type, such as `BIGINT`. */
  readonly sqlType: string;
}

/** How a column's values were written in their file. */
export interface Convention {
  readonly decimal?: "." | ",";
  readonly dateOrder?: "dmy" | "mdy";
  /** The option `missing`, if it was given. */
  readonly missing?: readonly string[];
}

/** Where a table came from, besides the name of its source. */
export interface Origin {
  readonly notes?: readonly string[];
  /** By the name of the column. */
  readonly conventions?: ReadonlyMap<string, Convention>;
  /** The columns whose convention is a default, since their file could be read in either way. */
  readonly assumed?: ReadonlySet<string>;
}

type Texts = readonly (readonly (string | null)[])[];

/** What {@link Table.describe} says of a column. Numbers and categories have different parts. */
export interface ColumnSummary {
  readonly rows: number;
  readonly missing: number;
  readonly distinct: number;
  readonly mean?: number;
  readonly std?: number;
  /** At 0, 10, 25, 50, 75, 90 and 100 percent. */
  readonly quantiles?: readonly number[];
  /** The most frequent values and their counts. */
  readonly top?: readonly (readonly [value: string, count: number])[];
}

const SHOWN = { rows: 6, width: 24 };

/** What DuckDB takes for a column of any length, and for a value besides its text. */
const BYTES = { column: 2 ** 14, value: 8 };
/** Enough to start a collection at once. */
const MAX_BALLAST = 2 ** 28;

const abandoned = new FinalizationRegistry<string>((relation) => void drop(relation));

function typeOf(sqlType: string): ColumnType {
  if (/^(U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\))$/.test(sqlType))
    return "number";
  if (/^(DATE|TIMESTAMP[\w ]*)$/.test(sqlType)) return "date";
  return sqlType === "BOOLEAN" ? "boolean" : "text";
}

/**
 * The garbage collector cannot see DuckDB's memory, and so would have no cause to run. This buffer
 * has about the table's size, which it does count. Being never touched, it takes no real memory.
 */
function ballastFor(preview: Texts, rowCount: number, width: number): Uint8Array {
  const letters = preview.flat().reduce((sum, text) => sum + (text?.length ?? 0), 0);
  const row = BYTES.value * width + Math.ceil(letters / SHOWN.rows);
  return Buffer.allocUnsafeSlow(Math.min(BYTES.column * width + rowCount * row, MAX_BALLAST));
}

/** Rows with named and typed columns. `readTable` makes one, and `sql` makes one of others. */
export class Table {
  /** What was skipped, assumed or left unknown in making it. */
  readonly notes: readonly string[];
  /** @internal */
  readonly ballast: Uint8Array;

  private constructor(
    /** @internal Its name in DuckDB. */
    readonly relation: string,
    /** @internal What errors call it. */
    readonly source: string,
    readonly columns: readonly Column[],
    readonly rowCount: number,
    /** @internal */
    readonly origin: Origin,
    private readonly preview: Texts,
  ) {
    this.notes = origin.notes ?? [];
    this.ballast = ballastFor(preview, rowCount, columns.length);
    abandoned.register(this, relation);
  }

  /** @internal Takes over a table that is in DuckDB. */
  static async of(relation: string, source: string, origin: Origin = {}): Promise<Table> {
    const described = (await rowsOf(`DESCRIBE ${relation}`)) as string[][];
    const columns = described.map(([name, sqlType]) => ({ name, type: typeOf(sqlType), sqlType }));
    const [[count]] = await rowsOf(`SELECT count(*) FROM ${relation}`);
    const head = `SELECT COLUMNS(*)::VARCHAR FROM (FROM ${relation} LIMIT ${SHOWN.rows})`;
    const preview: unknown[] = [];
    for await (const chunk of scan(head)) preview.push(...chunk.getRows());
    return new Table(relation, source, columns, Number(count), origin, preview as Texts);
  }

  /** @internal */
  static async from(query: string, source: string, origin?: Origin): Promise<Table> {
    const relation = newRelation();
    await rowsOf(`CREATE TABLE ${relation} AS ${query}`);
    return Table.of(relation, source, origin);
  }

  /** @internal */
  find(names: readonly string[]): Column[] {
    const all = this.columns.map(({ name }) => name);
    return findColumns(this.source, all, names).map((position) => this.columns[position]);
  }

  /** @internal `rest` follows the FROM clause. */
  async select(what: string, rest = ""): Promise<unknown[][]> {
    const rows = await rowsOf(`SELECT ${what} FROM ${this.relation} ${rest}`);
    hold(this);
    return rows;
  }

  /** An object for each row. What is missing is `null`, and a date is a `Date` in UTC. */
  async toObjects(): Promise<Record<string, unknown>[]> {
    return (await this.select("*")).map((row) =>
      Object.fromEntries(this.columns.map(({ name }, i) => [name, row[i]])),
    );
  }

  /** The values of one column. */
  async column(name: string): Promise<unknown[]> {
    return (await this.select(identifier(this.find([name])[0].name))).map(([value]) => value);
  }

  /** The distribution of one column, with its `top` (10) values if it is not of numbers. */
  async describe(name: string, options: { readonly top?: number } = {}): Promise<ColumnSummary> {
    const { top = 10 } = checkOptions("describe", options, ["top"]);
    const [column] = this.find([name]);
    const value = identifier(column.name);
    const [counts] = await this.select(`count(${value}), count(DISTINCT ${value})`);
    const [present, distinct] = counts as number[];
    const common = { rows: this.rowCount, missing: this.rowCount - present, distinct };
    if (column.type === "number") {
      const [[mean, std, quantiles]] = await this.select(
        `avg(${value}), stddev_samp(${value}), ` +
          `quantile_cont(${value}::DOUBLE, [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1])`,
        `WHERE isfinite(${value})`,
      );
      const moments = { mean: Number(mean ?? NaN), std: Number(std ?? NaN) };
      return { ...common, ...moments, quantiles: (quantiles ?? []) as number[] };
    }
    const limit = checkInteger("describe", "top", top, 0);
    const rest = `WHERE ${value} IS NOT NULL GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT ${limit}`;
    const frequent = await this.select(`${value}::VARCHAR, count(*)`, rest);
    return { ...common, top: frequent as [string, number][] };
  }

  /** Its size, its columns and its first rows. */
  toString(): string {
    const head = [this.columns.map(({ name }) => name), this.columns.map(({ type }) => type)];
    const cells = [...head, ...this.preview].map((row) =>
      row.map((cell) => (cell ?? "").replace(/\p{Cc}/gu, " ").slice(0, SHOWN.width)),
    );
    const widths = this.columns.map((_, i) => Math.max(...cells.map((row) => row[i].length)));
    const lines = cells.map((row) => row.map((cell, i) => cell.padEnd(widths[i])).join("  "));
    const title = `Table of ${counted(this.rowCount, "row")}`;
    return [title, ...lines].map((line) => line.trimEnd()).join("\n");
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.toString();
  }
}

/** Call after the last use of a table's name, so that it is not collected and dropped before. */
export function hold(...tables: readonly Table[]): void {
  for (const table of tables) new WeakRef(table).deref();
}

/** What a table that is made of `tables` keeps: how the columns of the same names were written. */
export function originFrom(tables: readonly Table[]): Origin {
  return {
    conventions: new Map(tables.flatMap(({ origin }) => [...(origin.conventions ?? [])])),
    assumed: new Set(tables.flatMap(({ origin }) => [...(origin.assumed ?? [])])),
  };
}

export function checkTable(owner: string, table: unknown): Table {
  if (table instanceof Table) return table;
  throw badArgument(owner, "a table from readTable or sql", table);
}
