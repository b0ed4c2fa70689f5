// The `codegen` namespace, refusing further arguments. index.ts, beside this file, says how.

import { strict } from "../../autograd";
import * as codegen from "../codegen";

export * from "../codegen";

/** @internal */
export const build = /* @__PURE__ */ strict("codegen.build", codegen.build),
  save = /* @__PURE__ */ strict("codegen.save", codegen.save);
