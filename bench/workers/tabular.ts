// Reads a table of flights, trains on it for three epochs, and scores the result.

import { diagnose, fitTable, readTable } from "gradsmith/tabular";
import { readJob } from "../harness/serve";
import type { TabularResult } from "../tabular";

const started = performance.now();
const elapsed = (): number => (performance.now() - started) / 1000;

const table = await readTable(readJob<{ path: string }>().path);
const reading = elapsed();
const options = { epochs: 3, batchSize: 1024, seed: 0, progress: false };
const { model, validation } = await fitTable(table, "delay", options);
const { r2 } = (await diagnose(validation, model)).scores();
const peak = process.resourceUsage().maxRSS * 1024;
const result: TabularResult = { rows: table.rowCount, reading, seconds: elapsed(), peak, r2 };
console.log(JSON.stringify(result));
