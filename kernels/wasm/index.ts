// The wasm backend: the float32 kernels of tfjs-backend-wasm that agree with the reference.

import type { Backend } from "../backend";
import { convKernels } from "./conv";
import { elementwiseKernels } from "./elementwise";
import { startHeap } from "./heap";
import { layoutKernels } from "./layout";
import { matmulKernels } from "./matmul";
import { reduceKernels } from "./reduce";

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
  },
};
