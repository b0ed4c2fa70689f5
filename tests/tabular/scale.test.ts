import { setImmediate as tick } from "node:timers/promises";
import { DuckDBConnection } from "@duckdb/node-api";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fitTable, readTable, sql } from "../../src/tabular";
import { saved } from "./support";

const test = suite("the scale of tables");

async function countQueries(width: number) {
  const cells = (i: number) => [`${i}.5`, "abc"[i % 3], `${13 + i}/01/2024`, "xy"[i % 2]];
  const line = (cell: (column: number) => string) =>
    Array.from({ length: width }, (_, c) => cell(c));
  const body = [0, 1, 2, 3, 4, 5].map((i) => line((c) => cells(i)[c % 4]));
  const path = saved("wide.csv", [line((c) => `c${c}`), ...body].join("\n"));
  // Each query has a connection of its own. The tables of earlier tests are dropped at any time.
  const { closeSync, runAndReadAll } = DuckDBConnection.prototype;
  let count = 0;
  DuckDBConnection.prototype.closeSync = function () {
    count++;
    closeSync.call(this);
  };
  DuckDBConnection.prototype.runAndReadAll = function (query, ...rest) {
    if (query.startsWith("DROP")) count--;
    return runAndReadAll.call(this, query, ...rest);
  };
  try {
    const options = { epochs: 1, hidden: [2], progress: false };
    const { model } = await fitTable(await readTable(path), "c0", options);
    assert.equal([model.features.length, (await model.predict(path)).rowCount], [width - 1, 6]);
  } finally {
    Object.assign(DuckDBConnection.prototype, { closeSync, runAndReadAll });
  }
  return count;
}

test("a wide table is read, fitted and predicted without a query for each column", async () => {
  const count = await countQueries(200);
  assert.ok(count > 0 && count < 60, `${count} queries`);
});

test("tables that are no longer used are dropped, without a forced collection", async () => {
  const alive = async () =>
    (await (await sql`SELECT count(*) AS n FROM duckdb_tables()`).column("n"))[0] as number;
  const before = await alive();
  for (let i = 0; i < 24; i++) {
    await sql`SELECT repeat('x', 1000000) || range FROM range(24)`;
    await tick();
  }
  const kept = (await alive()) - before;
  assert.ok(kept < 16, `${kept} of 24 tables of 24 MB are kept`);
});

test.run();
