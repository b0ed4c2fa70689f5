// The translation of every primitive and every marked function, by name.

import type { Translations } from "../call";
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

export const translations: Translations = {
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
