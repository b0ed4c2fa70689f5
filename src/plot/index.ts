// The public surface of `gradsmith/plot`. It refuses further arguments, as ../strict/index.ts tells.

import { strictNamespace } from "../../autograd";
import * as members from "./members";

export * from "./members";

/** @internal */
export const {
  activationRanges,
  beforeAndAfter,
  combine,
  confusionMatrix,
  graph,
  histogram,
  imageGrid,
  line,
  scatter,
  trainingCurves,
  weightRanges,
} = strictNamespace(members);
