// The reference backend: every kernel in plain TypeScript. It defines what the others must compute.

import type { Backend, Kernels } from "../backend";
import { copyInto } from "./arrays";
import { attentionKernels } from "./attention";
import { batchNormKernels } from "./batch-norm";
import { convKernels } from "./conv";
import { copyKernels } from "./copy";
import { delayKernels } from "./delay";
import { elementwiseKernels } from "./elementwise";
import { indexingKernels } from "./indexing";
import { int8Kernels } from "./int8";
import { lineKernels } from "./lines";
import { matmulKernels } from "./matmul";
import { optimizerKernels } from "./optimizers";
import { poolKernels } from "./pool";
import { randomKernels } from "./random";
import { recurrentKernels } from "./recurrent";
import { reduceKernels } from "./reduce";
import { rotaryKernels } from "./rotary";
import { rowNormKernels } from "./row-norm";
import { softmaxKernels } from "./softmax";

/** Never declines. Floats are computed in double precision, and integers exactly. */
export const referenceBackend: Backend & { readonly kernels: Kernels } = {
  name: "reference",
  kernels: {
    ...elementwiseKernels,
    ...randomKernels,
    ...copyKernels,
    collective([x], [y], { run }) {
      copyInto(y.values, x.values);
      run(y.values);
    },
    ...indexingKernels,
    ...reduceKernels,
    ...lineKernels,
    ...delayKernels,
    ...matmulKernels,
    ...convKernels,
    ...int8Kernels({ ...matmulKernels, ...convKernels }),
    ...poolKernels,
    ...softmaxKernels,
    ...attentionKernels,
    ...rotaryKernels,
    ...recurrentKernels((y, a, b, transposeB) =>
      matmulKernels.matmul([a, b], [y], { transposeA: false, transposeB }),
    ),
    ...batchNormKernels,
    ...rowNormKernels,
    ...optimizerKernels,
  },
};
