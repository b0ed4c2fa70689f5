// The public surface of `gradsmith/tabular`. ../strict/index.ts explains the wrapping.

import { strictNamespace } from "../../kernels/base/strict";
import * as members from "./members";

export * from "./members";

/** @internal */
export const {
  column,
  diagnose,
  fitTable,
  loadTabularModel,
  readClickHouse,
  readTable,
  sql,
  writeClickHouse,
  writeCsv,
  writeReport,
} = strictNamespace(members);
