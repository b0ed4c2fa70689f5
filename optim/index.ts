// The `optim` namespace.

export { Adam, AdamW } from "./adam";
export type { Optimizer } from "./optimizer";
export { SGD } from "./sgd";
