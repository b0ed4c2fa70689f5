// Time and peak memory for a table of three million flights, and for a tenth of it.

import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { readTable, sql, writeCsv } from "gradsmith/tabular";
import { formatBytes, type Workload } from "./harness/benchmark";
import { threadEnvironment, workerCommand } from "./harness/contender";

const FLIGHTS = "node_modules/vega-datasets/data/flights-3m.parquet";

export interface TabularResult {
  readonly rows: number;
  readonly reading: number;
  readonly seconds: number;
  readonly peak: number;
  readonly r2: number;
}

export const tabularScale: Workload = {
  name: "tabular",
  async run({ threads, scratch }) {
    const [program, script] = workerCommand("tabular.ts");
    const measure = (label: string, path: string): number => {
      const env = threadEnvironment(threads);
      const answer = execFileSync(program, [script, JSON.stringify({ path })], { env });
      const { rows, reading, seconds, peak, r2 }: TabularResult = JSON.parse(String(answer));
      const times = `${seconds.toFixed(1)} s, of which reading ${reading.toFixed(1)}`;
      console.log(
        `  ${rows} rows of ${label}: ${times}; peak ${formatBytes(peak)}; R² ${r2.toFixed(3)}`,
      );
      return seconds;
    };
    const flights = await readTable(FLIGHTS);
    const [tenth, whole] = ["tenth.csv", "whole.csv"].map((name) => join(scratch, name));
    await writeCsv(await sql`FROM ${flights} WHERE rowid % 10 = 0`, tenth);
    await writeCsv(flights, whole);
    measure("Parquet", FLIGHTS);
    const growth = measure("CSV", whole) / measure("CSV", tenth);
    console.log(`  ten times the rows take ${growth.toFixed(1)} times as long`);
  },
};
