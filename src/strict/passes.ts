// The `passes` namespace, refusing further arguments. index.ts, beside this file, says how.

import { strict } from "../../autograd";
import * as passes from "../../passes";

export * from "../../passes";

/** @internal */
export const defineFlow = /* @__PURE__ */ strict("passes.defineFlow", passes.defineFlow),
  optimize = /* @__PURE__ */ strict("passes.optimize", passes.optimize),
  planMemory = /* @__PURE__ */ strict("passes.planMemory", passes.planMemory),
  report = /* @__PURE__ */ strict("passes.report", passes.report);
