// The `tensorflow` namespace, refusing further arguments. index.ts, beside this file, says how.

import { strict } from "../../autograd";
import * as tensorflow from "../formats/tensorflow";

export * from "../formats/tensorflow";

/** @internal */
export const load = /* @__PURE__ */ strict("tensorflow.load", tensorflow.load);
