// Every operator that NNL can express.

import type { Translation } from "../translation";
import { activations } from "./activations";
import { arithmetic } from "./arithmetic";
import { layout } from "./layout";
import { norms } from "./norms";
import { products } from "./products";
import { windows } from "./windows";

export const translations: ReadonlyMap<string, Translation> = new Map(
  [activations, arithmetic, layout, norms, products, windows].flatMap(Object.entries<Translation>),
);
