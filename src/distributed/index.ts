// The public surface of `gradsmith/distributed`. ../strict/index.ts explains the wrapping.

import { strictNamespace } from "../../autograd";
import * as members from "./members";

export * from "./members";

/** @internal */
export const { init } = strictNamespace(members);
