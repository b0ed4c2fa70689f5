// What `gradsmith/tabular` exports.

export { readClickHouse } from "./clickhouse/read";
export { writeClickHouse } from "./clickhouse/write";
export { diagnose } from "./diagnostics/diagnose";
export type { Diagnosis } from "./diagnostics/diagnosis";
export { writeReport } from "./diagnostics/report";
export { fitTable } from "./model/fit";
export { loadTabularModel, type TabularModel } from "./model/model";
export { readTable } from "./sources/read";
export { writeCsv } from "./sources/write-csv";
export { column, sql } from "./tables/sql";
export type { Table } from "./tables/table";
