// The public surface of `gradsmith/distributed`. It refuses further arguments, as ../strict/index.ts tells.

import { strictNamespace } from "../../autograd";
import * as members from "./members";

export * from "./members";

/** @internal */
export const { init } = strictNamespace(members);
