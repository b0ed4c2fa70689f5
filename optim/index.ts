// The `optim` namespace.

export { Adagrad } from "./adagrad";
export { Adam, AdamW } from "./adam";
export type { Optimizer } from "./optimizer";
export { RMSprop } from "./rmsprop";
export * as lrScheduler from "./schedules";
export { SGD } from "./sgd";
