// The standard operators, gathered from their tables.

import type { OperatorTable } from "../operator";
import { activationOperators } from "./activations";
import { algebraOperators } from "./algebra";
import { attentionOperators } from "./attention";
import { bitOperators } from "./bits";
import { constantOperators } from "./constant";
import { controlOperators } from "./control";
import { convOperators } from "./conv";
import { elementwiseOperators } from "./elementwise";
import { generatorOperators } from "./generators";
import { indexingOperators } from "./indexing";
import { languageOperators } from "./language";
import { normOperators } from "./norm";
import { poolOperators } from "./pool";
import { productOperators } from "./products";
import { quantizedOperators } from "./quantized";
import { recurrentOperators } from "./recurrent";
import { reductionOperators } from "./reductions";
import { resizeOperators } from "./resize";
import { samplingOperators } from "./sampling";
import { selectionOperators } from "./selection";
import { sequenceOperators } from "./sequences";
import { shapeOperators } from "./shapes";
import { signalOperators } from "./signal";
import { slicingOperators } from "./slicing";
import { softmaxOperators } from "./softmax";
import { passingSurrogates } from "./surrogates";
import { textOperators } from "./text";
import { trainingOperators } from "./training";

export const standardOperators: OperatorTable = {
  ...activationOperators,
  ...algebraOperators,
  ...attentionOperators,
  ...bitOperators,
  ...constantOperators,
  ...controlOperators,
  ...convOperators,
  ...elementwiseOperators,
  ...generatorOperators,
  ...indexingOperators,
  ...languageOperators,
  ...normOperators,
  ...poolOperators,
  ...productOperators,
  ...quantizedOperators,
  ...recurrentOperators,
  ...reductionOperators,
  ...resizeOperators,
  ...samplingOperators,
  ...selectionOperators,
  ...sequenceOperators,
  ...shapeOperators,
  ...signalOperators,
  ...slicingOperators,
  ...softmaxOperators,
  ...textOperators,
  ...trainingOperators,
  MaxPool: passingSurrogates(poolOperators.MaxPool),
  Resize: passingSurrogates(resizeOperators.Resize),
};
