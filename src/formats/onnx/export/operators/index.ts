// The translation of every primitive and every marked function, by name.

import type { OpName } from "../../../../../passes/graph/operators";
import type { Translation, Write } from "../call";
import { activations } from "./activations";
import { convolutions } from "./convolutions";
import { elementwise } from "./elementwise";
import { imported } from "./imported";
import { indexing } from "./indexing";
import { int8 } from "./int8";
import { layout } from "./layout";
import { norms } from "./norms";
import { pools } from "./pools";
import { products } from "./products";
import { recurrent } from "./recurrent";
import { reductions } from "./reductions";
import { resizing } from "./resizing";
import { sources } from "./sources";

const tables = {
  ...activations,
  ...convolutions,
  ...elementwise,
  ...imported,
  ...indexing,
  ...int8,
  ...layout,
  ...norms,
  ...pools,
  ...products,
  ...recurrent,
  ...reductions,
  ...resizing,
  ...sources,
};

export const translations: ReadonlyMap<string, Translation> = new Map(
  Object.entries<Translation | Write>(tables).map(([name, entry]) => [
    name,
    typeof entry === "function" ? { write: entry } : entry,
  ]),
);

/** These need no translation: the recorder follows their `decompose`. */
type Decomposed =
  `${"batchNormTrain" | "layerNorm" | "rmsNorm" | "groupNorm" | "attention" | "softmax" | "logSoftmax" | "crossEntropy"}Grad`;

const TRAINS = "It is part of a training step. Export the forward pass.";

/** Why each other primitive has no translation. One that is in neither table does not compile. */
export const refusals: Readonly<Partial<Record<string, string>>> = {
  collective: "A file cannot exchange values with other processes.",
  delay: "It holds the state of a stream. Export the model itself.",
  packWeight: "It packs a weight for a compiled plan. Export the model itself.",
  packedLinear: "Its weight is packed for a compiled plan. Export the model itself.",
  convGradWeight: TRAINS,
  avgPoolGrad: TRAINS,
  recurrentGrad: TRAINS,
  sgd: TRAINS,
  adam: TRAINS,
} satisfies Record<Exclude<OpName, keyof typeof tables | Decomposed>, string>;
