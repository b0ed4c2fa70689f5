// The public surface of `gradsmith/plot`. ../strict/index.ts explains the wrapping.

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
