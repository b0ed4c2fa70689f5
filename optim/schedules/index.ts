// The `optim.lrScheduler` namespace.

export { CosineAnnealingLR, CosineAnnealingWarmRestarts } from "./cosine";
export { ConstantLR, ExponentialLR, LambdaLR, LinearLR, MultiStepLR, StepLR } from "./factors";
export { OneCycleLR } from "./one-cycle";
export { ReduceLROnPlateau } from "./plateau";
export type { LRScheduler } from "./scheduler";
export { SequentialLR } from "./sequential";
