// Every operator that NNL can express.

import type { Translation } from "../translation";
import { activations } from "./activations";
import { arithmetic } from "./arithmetic";
import { layout } from "./layout";
import { norms } from "./norms";
import { products } from "./products";
import { windows } from "./windows";

/** Each table has checked that its translations take the attributes of their operators. */
export const translations: ReadonlyMap<string, Translation> = new Map(
  [activations, arithmetic, layout, norms, products, windows].flatMap(
    (table) => Object.entries(table) as [string, Translation][],
  ),
);
