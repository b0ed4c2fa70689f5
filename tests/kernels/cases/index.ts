// A generator of cases for every kernel. A new kernel fails to compile, and to test, without one.

import type { Generators } from "../case";
import { attentionCases } from "./attention";
import { elementwiseCases } from "./elementwise";
import { layoutCases } from "./layout";
import { lineCases } from "./lines";
import { normCases } from "./norms";
import { productCases } from "./products";
import { recurrentCases } from "./recurrent";
import { reductionCases } from "./reductions";

export const generators: Generators = {
  ...elementwiseCases,
  ...layoutCases,
  ...reductionCases,
  ...lineCases,
  ...productCases,
  ...normCases,
  ...recurrentCases,
  ...attentionCases,
  collective(draw) {
    const x = draw.array(draw.shape(), draw.dtype());
    const inputs = [x, draw.array([0], "int32")];
    return { dtype: x.dtype, inputs, outputs: [x], attrs: { run: (values) => values.reverse() } };
  },
};
