// Whole columns as typed arrays, out of a table and into one.

import { identifier, newRelation, withConnection } from "./engine";
import { hold, type Column, type Table } from "./table";

/** A column of categories: each distinct value once, and the position of each row's among them. */
export interface Levels {
  readonly levels: readonly (string | null)[];
  readonly codes: Int32Array;
}

const MS_PER_DAY = 86_400_000;

async function scan<Value>(
  table: Table,
  expression: string,
  visit: (value: Value | null, row: number) => void,
): Promise<void> {
  await withConnection(async (connection) => {
    const result = await connection.stream(`SELECT ${expression} FROM ${table.relation}`);
    let row = 0;
    for await (const chunk of result) {
      const vector = chunk.getColumnVector(0);
      for (let i = 0; i < vector.itemCount; i++) visit(vector.getItem(i) as Value | null, row++);
    }
    if (row !== table.rowCount) throw new Error(`DuckDB gave ${row} of ${table.rowCount} rows.`);
  });
  hold(table);
}

/** What is missing is NaN, and a date is its days since 1970. */
export async function numbersOf(table: Table, { name, type }: Column): Promise<Float64Array> {
  const numbers = new Float64Array(table.rowCount);
  const value = identifier(name);
  const expression = type === "date" ? `epoch_ms(${value}) / ${MS_PER_DAY}` : value;
  await scan<number>(table, `(${expression})::DOUBLE`, (x, row) => (numbers[row] = x ?? NaN));
  return numbers;
}

export const dateOf = (days: number): string =>
  new Date(Math.round(days * MS_PER_DAY)).toISOString().replace(/(T00:00:00)?\.\d+Z$/, "");

export async function levelsOf(table: Table, { name, type }: Column): Promise<Levels> {
  const positions = new Map<string | null, number>();
  const codes = new Int32Array(table.rowCount);
  const text = `${identifier(name)}::VARCHAR`;
  // The level 3 is the same in a column of integers and in one of floats.
  const expression =
    type === "number" ? `nullif(regexp_replace(${text}, '\\.0+$', ''), 'nan')` : text;
  await scan<string>(table, expression, (level, row) => {
    const known = positions.get(level);
    if (known === undefined) positions.set(level, positions.size);
    codes[row] = known ?? positions.size - 1;
  });
  return { levels: [...positions.keys()], codes };
}

/** A new relation with the columns `c0`, `c1` and so on, of `values` as `[rows, width]`. */
export async function relationOf(values: Float64Array, width: number): Promise<string> {
  const relation = newRelation();
  await withConnection(async (connection) => {
    const columns = Array.from({ length: width }, (_, i) => `c${i} DOUBLE`);
    await connection.run(`CREATE TABLE ${relation} (${columns.join(", ")})`);
    const appender = await connection.createAppender(relation);
    values.forEach((value, i) => {
      appender.appendDouble(value);
      if ((i + 1) % width === 0) appender.endRow();
    });
    appender.closeSync();
  });
  return relation;
}
