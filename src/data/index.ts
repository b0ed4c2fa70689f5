// The public surface of data loading.

export { Dataset, TensorDataset } from "./dataset";
export { DataLoader } from "./loader";
export { loadMnist, type LabeledImages } from "./mnist";
export { randomSplit } from "./split";
