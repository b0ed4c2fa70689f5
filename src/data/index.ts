// The public surface of data loading.

export { loadMnist, type LabeledImages } from "./mnist";
