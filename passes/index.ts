// The `passes` namespace.

export { defineFlow, optimize, report, type PassList } from "./flows";
export { planMemory } from "./plan/memory";
export { recognizeActivations } from "./rules/activations";
export { simplifyAlgebra } from "./rules/algebra";
export { recognizeAttention } from "./rules/attention";
export { fuseBatchNormEpilogues } from "./rules/batch-norm-epilogues";
export { delayChannelsLast } from "./rules/channels-last";
export { foldConstants } from "./rules/constants";
export { eliminateDeadNodes } from "./rules/dead-nodes";
export { fuseElementwise } from "./rules/elementwise";
export { fuseEpilogues, fuseNormActivations } from "./rules/epilogues";
export { attendToHeadsInPlace } from "./rules/heads";
export { cancelLayoutChanges } from "./rules/layout";
export type { Pass } from "./rules/match";
export { recognizeNorms } from "./rules/norms";
export { foldBatchNorm, foldScales } from "./rules/scaling";
export { eliminateCommonSubexpressions } from "./rules/subexpressions";
