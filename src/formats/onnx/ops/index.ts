// The standard operators, gathered from their tables.

import type { OperatorTable } from "../operator";
import { constantOperators } from "./constant";
import { softmaxOperators } from "./softmax";

export const standardOperators: OperatorTable = {
  ...constantOperators,
  ...softmaxOperators,
};
