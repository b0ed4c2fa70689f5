// In a browser each binary is a module, loaded on first use, so that no file has to be served.

import type * as binary from "./binary";

export const findBinary: typeof binary.findBinary = async (simd) => {
  const [{ inflateSync }, { default: deflated }] = await Promise.all([
    import("fflate"),
    simd
      ? import("@tensorflow/tfjs-backend-wasm/wasm-out/tfjs-backend-wasm-simd.wasm")
      : import("@tensorflow/tfjs-backend-wasm/wasm-out/tfjs-backend-wasm.wasm"),
  ]);
  return { wasmBinary: inflateSync(deflated) };
};
