// The wasm backend: the float32 kernels of tfjs-backend-wasm that agree with the reference.

import type { Backend } from "../backend";
import { matmulKernels as referenceProducts } from "../reference/matmul";
import { recurrentKernels, type Multiply } from "../reference/recurrent";
import { convKernels } from "./conv";
import { elementwiseKernels } from "./elementwise";
import { startHeap } from "./heap";
import { layoutKernels } from "./layout";
import { matmulKernels } from "./matmul";
import { reduceKernels } from "./reduce";

/** The products of a recurrent layer are nearly all of its work, so only they go to wasm. */
const multiply: Multiply = (y, a, b, transposeB) => {
  const attrs = { transposeA: false, transposeB };
  if (matmulKernels.matmul([a, b], [y], attrs) === false)
    referenceProducts.matmul([a, b], [y], attrs);
};

/** SIMD on one thread, wherever WebAssembly runs. Nothing of tfjs loads before `init`. */
export const wasmBackend: Backend = {
  name: "wasm",
  init: startHeap,
  kernels: {
    ...elementwiseKernels,
    ...layoutKernels,
    ...reduceKernels,
    ...matmulKernels,
    ...convKernels,
    ...recurrentKernels(multiply),
  },
};
