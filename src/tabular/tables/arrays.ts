// Whole columns as typed arrays or as text, out of a table and into one.

import { identifier, scan, store } from "./engine";
import { hold, type Column, type Table } from "./table";

/** A column of categories: each distinct value once, and the position of each row's among them. */
export interface Levels {
  readonly levels: readonly (string | null)[];
  readonly codes: Int32Array;
}

export const MS_PER_DAY = 86_400_000;

/** All in one query, since planning one takes time for each column that the table has. */
async function eachValue<Value>(
  table: Table,
  expressions: readonly string[],
  visit: (value: Value | null, column: number, row: number) => void,
): Promise<void> {
  if (expressions.length === 0) return;
  let start = 0;
  for await (const chunk of scan(`SELECT ${expressions} FROM ${table.relation}`)) {
    for (const column of expressions.keys()) {
      const vector = chunk.getColumnVector(column);
      for (let i = 0; i < vector.itemCount; i++)
        visit(vector.getItem(i) as Value | null, column, start + i);
    }
    start += chunk.rowCount;
  }
  if (start !== table.rowCount) throw new Error(`DuckDB gave ${start} of ${table.rowCount} rows.`);
  hold(table);
}

/** The rows of `table`, some at a time, with the values of `expressions` as DuckDB prints them. */
export async function* textRows(
  table: Table,
  expressions = table.columns.map(({ name }) => identifier(name)),
): AsyncGenerator<(string | null)[][]> {
  const texts = expressions.map((expression) => `(${expression})::VARCHAR`);
  for await (const chunk of scan(`SELECT ${texts} FROM ${table.relation}`))
    yield chunk.getRows() as (string | null)[][];
  hold(table);
}

/** The values of each of `columns`. What is missing is NaN, and a date is its days since 1970. */
export async function numbersOf(table: Table, columns: readonly Column[]): Promise<Float64Array[]> {
  const numbers = columns.map(() => new Float64Array(table.rowCount));
  const expressions = columns.map(({ name, type }) =>
    type === "date" ? `epoch_ms(${identifier(name)}) / ${MS_PER_DAY}` : identifier(name),
  );
  await eachValue<number>(
    table,
    expressions.map((expression) => `(${expression})::DOUBLE`),
    (value, column, row) => (numbers[column][row] = value ?? NaN),
  );
  return numbers;
}

export const dateOf = (days: number): string =>
  new Date(Math.round(days * MS_PER_DAY)).toISOString().replace(/(T00:00:00)?\.\d+Z$/, "");

export async function levelsOf(table: Table, columns: readonly Column[]): Promise<Levels[]> {
  const positions = columns.map(() => new Map<string | null, number>());
  const codes = columns.map(() => new Int32Array(table.rowCount));
  const expressions = columns.map(({ name, type }) => {
    const text = `${identifier(name)}::VARCHAR`;
    // The level 3 is the same in a column of integers and in one of floats.
    return type === "number" ? `nullif(regexp_replace(${text}, '\\.0+$', ''), 'nan')` : text;
  });
  await eachValue<string>(table, expressions, (level, column, row) => {
    const known = positions[column].get(level);
    codes[column][row] = known ?? positions[column].size;
    if (known === undefined) positions[column].set(level, codes[column][row]);
  });
  return positions.map((each, column) => ({ levels: [...each.keys()], codes: codes[column] }));
}

/** A new relation with the columns `c0`, `c1` and so on, of `values` as `[rows, width]`. */
export function relationOf(values: Float64Array, width: number): Promise<string> {
  const columns = Array.from({ length: width }, (_, i) => `c${i} DOUBLE`);
  return store(columns, (appender) =>
    values.forEach((value, i) => {
      appender.appendDouble(value);
      if ((i + 1) % width === 0) appender.endRow();
    }),
  );
}
