// The translation of every primitive and every marked function, by name.

import type { Translations } from "../call";
import { activations } from "./activations";
import { elementwise } from "./elementwise";
import { imported } from "./imported";
import { indexing } from "./indexing";
import { int8 } from "./int8";
import { layout } from "./layout";
import { norms } from "./norms";
import { products } from "./products";
import { recurrent } from "./recurrent";
import { reductions } from "./reductions";
import { resizing } from "./resizing";
import { sources } from "./sources";
import { windows } from "./windows";

export const translations: Translations = {
  ...activations,
  ...elementwise,
  ...imported,
  ...indexing,
  ...int8,
  ...layout,
  ...norms,
  ...products,
  ...recurrent,
  ...reductions,
  ...resizing,
  ...sources,
  ...windows,
};
