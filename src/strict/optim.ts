// The `optim` namespace, refusing further arguments. index.ts, beside this file, says how.

import { strictClass, strictNamespace } from "../../autograd";
import * as optim from "../../optim";

export * from "../../optim";

/** Only the base classes call these, and an override declares just the parameters that it reads. */
const hooks = ["initialState", "rateAt"];

/** @internal */
export const Adagrad = /* @__PURE__ */ strictClass(optim.Adagrad, hooks),
  Adam = /* @__PURE__ */ strictClass(optim.Adam, hooks),
  AdamW = /* @__PURE__ */ strictClass(optim.AdamW, hooks),
  RMSprop = /* @__PURE__ */ strictClass(optim.RMSprop, hooks),
  SGD = /* @__PURE__ */ strictClass(optim.SGD, hooks),
  lrScheduler = /* @__PURE__ */ strictNamespace(optim.lrScheduler, hooks);
