// The standard operators, gathered from their tables.

import type { OperatorTable } from "../operator";
import { activationOperators } from "./activations";
import { constantOperators } from "./constant";
import { elementwiseOperators } from "./elementwise";
import { generatorOperators } from "./generators";
import { indexingOperators } from "./indexing";
import { reductionOperators } from "./reductions";
import { shapeOperators } from "./shapes";
import { slicingOperators } from "./slicing";
import { attentionOperators } from "./attention";
import { convOperators } from "./conv";
import { normOperators } from "./norm";
import { poolOperators } from "./pool";
import { productOperators } from "./products";
import { recurrentOperators } from "./recurrent";
import { resizeOperators } from "./resize";
import { trainingOperators } from "./training";
import { softmaxOperators } from "./softmax";

export const standardOperators: OperatorTable = {
  ...activationOperators,
  ...constantOperators,
  ...elementwiseOperators,
  ...generatorOperators,
  ...indexingOperators,
  ...reductionOperators,
  ...shapeOperators,
  ...slicingOperators,
  ...attentionOperators,
  ...convOperators,
  ...normOperators,
  ...poolOperators,
  ...productOperators,
  ...recurrentOperators,
  ...resizeOperators,
  ...trainingOperators,
  ...softmaxOperators,
};
