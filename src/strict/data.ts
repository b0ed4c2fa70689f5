// The classes of data loading, refusing extra arguments. index.ts, beside this file, says how.

import { strictClass, type Tensor } from "../../autograd";
import * as data from "../data";

export * from "../data";

/** @internal */
export const DataLoader = /* @__PURE__ */ strictClass(data.DataLoader),
  TensorDataset = /* @__PURE__ */ strictClass(data.TensorDataset);

/** @internal */
export type TensorDataset<Columns extends Tensor[] = Tensor[]> = data.TensorDataset<Columns>;
