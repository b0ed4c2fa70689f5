// The `onnx` namespace, refusing further arguments. index.ts, beside this file, says how.

import { strict } from "../../autograd";
import * as onnx from "../formats/onnx";

export * from "../formats/onnx";

/** @internal */
export const load = /* @__PURE__ */ strict("onnx.load", onnx.load),
  registerOperator = /* @__PURE__ */ strict("onnx.registerOperator", onnx.registerOperator),
  save = /* @__PURE__ */ strict("onnx.save", onnx.save);
