// Activation functions.

import { asTensor, marked, ops, pointwise, type Tensor } from "../../../../autograd";
import * as F from "../../../../layers/functional";
import type { NodeCall, OperatorTable } from "../operator";
import { unary } from "./elementwise";

const ramp = pointwise((x, alpha, beta) => x.mul(alpha).add(beta).clamp(0, 1));
const leaky = pointwise((x, slope) => x.where(x.gt(0), x.maskedFill(x.gt(0), 0).mul(slope)));

export function hardSigmoid(x: Tensor, alpha: number, beta: number): Tensor {
  if (alpha === Math.fround(1 / 6) && beta === 0.5) return F.hardsigmoid(x);
  return ramp(x, asTensor(alpha, x.dtype), asTensor(beta, x.dtype));
}

export function swish(x: Tensor, alpha: number): Tensor {
  return alpha === 1 ? F.silu(x) : F.swish(x, alpha);
}

function gelu(x: Tensor, node: NodeCall): Tensor {
  return F.gelu(x, { approximate: node.choice("approximate", ["none", "tanh"]) });
}

/** Before opset 7, a vector has a slope for each channel instead of broadcasting. */
function prelu(x: Tensor, node: NodeCall): Tensor {
  const slope = node.input(1);
  const perChannel = node.version < 7 && slope.ndim === 1 && slope.numel() === x.shape[1];
  const slopes = perChannel ? ops.perChannel(slope, x) : slope;
  return marked("prelu", [x, slopes], {}, () => leaky(x, slopes));
}

function selu(x: Tensor, node: NodeCall): Tensor {
  const [alpha, gamma] = node.version < 6 ? [1.6732, 1.0507] : [1.67326319, 1.05070102];
  return F.elu(x, node.float("alpha", alpha)).mul(node.float("gamma", gamma));
}

function shrink(input: Tensor, node: NodeCall): Tensor {
  const [bias, limit] = [node.float("bias", 0), node.float("lambd", 0.5)];
  const above = input.sub(bias).where(input.gt(limit), 0);
  return input.add(bias).where(input.lt(-limit), above);
}

export const activationOperators: OperatorTable = {
  Celu: unary(12, (x, node) => F.celu(x, node.float("alpha", 1))),
  Elu: unary(1, (x, node) => F.elu(x, node.float("alpha", 1))),
  GeGLU: unary(29, (x, node) => gelu(x, node).mul(node.input(1))),
  Gelu: unary(20, gelu),
  HardSigmoid: unary(1, (x, node) =>
    hardSigmoid(x, node.float("alpha", 0.2), node.float("beta", 0.5)),
  ),
  HardSwish: unary(14, (x) => F.hardswish(x)),
  LeakyRelu: unary(1, (x, node) => F.leakyRelu(x, node.float("alpha", 0.01))),
  Mish: unary(18, (x) => F.mish(x)),
  PRelu: unary(1, prelu),
  Relu: unary(1, (x) => x.relu()),
  Selu: unary(1, selu),
  Shrink: unary(9, shrink),
  Sigmoid: unary(1, (x) => x.sigmoid()),
  Softplus: unary(1, (x) => F.softplus(x)),
  Softsign: unary(1, (x) => F.softsign(x)),
  SwiGLU: unary(28, (x, node) => swish(x, node.float("alpha", 1)).mul(node.input(1))),
  Swish: unary(24, (x, node) => swish(x, node.float("alpha", 1))),
  Tanh: unary(1, (x) => x.tanh()),
  ThresholdedRelu: unary(10, (x, node) => x.where(x.gt(node.float("alpha", 1)), 0)),
};
