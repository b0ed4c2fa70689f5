// The public surface of training.

export { loadCheckpoint, saveCheckpoint } from "./checkpoint";
export { evaluate } from "./evaluate";
export { fit } from "./fit";
export type { FitCallback, History } from "./types";
