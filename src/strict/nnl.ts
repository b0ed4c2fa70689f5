// The `nnl` namespace, refusing further arguments. index.ts, beside this file, says how.

import { strict } from "../../autograd";
import * as nnl from "../formats/nnl";

export * from "../formats/nnl";

/** @internal */
export const load = /* @__PURE__ */ strict("nnl.load", nnl.load),
  save = /* @__PURE__ */ strict("nnl.save", nnl.save);
