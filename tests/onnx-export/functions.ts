// Cases for the operators and for the ways in which code depends on a size.

import * as gs from "gradsmith";
import { apply, applyAll, ops, opTable } from "../../autograd";
import { floatFunctions, unaryFunctions } from "../../kernels/elementwise";

import type { Case } from "./support";

const { arange, cat, F, randint, randn, tensor, zeros } = gs;

const dynamicAxes = { input: { 1: "length" } };
const floats = (n: number, length: number) => [randn([n, length, 4])];

/** A function of `[batch, length, 4]`, where the length is dynamic too. */
function sized(name: string, model, inputs: Case["inputs"] = floats, nodes?: string): Case {
  return { name, model, inputs, nodes, options: { dynamicAxes } };
}

const batched = (name: string, model, inputs: Case["inputs"] = floats): Case => ({
  name,
  model,
  inputs,
});
const call = (name: string, ...inputs) => apply(opTable.get(name), inputs);
const special = [0, -0, 1, -1, 1e-9, -1e-9, 2.5, -2.5, Infinity, -Infinity];

const integers = (["int8", "uint8", "int32", "int64"] as const).map((dtype) =>
  sized(
    `arithmetic on ${dtype}`,
    (x) => {
      const y = x.flip(1).abs().add(1);
      return [
        ...unaryFunctions.map((name) => call(name, x)),
        ...["add", "sub", "mul", "div", "fmod", "maximum", "minimum", "eq", "ne", "lt", "ge"].map(
          (name) => call(name, x, y),
        ),
        x.pow(2),
        x.remainder(y),
        x.clamp(1, 5),
        x.where(x.gt(2), y),
        x.amax(1),
        x.argmin(1),
        x.sum(),
        x.cumsum(1),
        x.sort(1),
        x.transpose(1, 2).matmul(y),
        F.maxPool1d(x, 2),
        F.pad(x, [1, 1], { value: 3 }),
      ];
    },
    (n, length) => [randint(dtype === "uint8" ? 0 : -9, 10, [n, length, 4], { dtype })],
  ),
);

// prettier-ignore
export const functionCases: Case[] = [
  batched("functions of floats", (x) => [...floatFunctions, ...unaryFunctions].map((name) => call(name, x))),
  batched("binary functions", (x) => ["add", "sub", "mul", "div", "fmod", "pow", "maximum", "minimum", "atan2", "eq", "ne", "lt", "le", "gt", "ge"].map((name) => call(name, x.abs(), x.flip(1)))),
  batched("special values", (x) => [x.atan2(x.transpose(1, 2)), x.expm1().mul(1e9), x.log1p().mul(1e9), x.trunc(), x.isinf(), x.div(x).isnan()], (n) => [tensor(special).expand([n, 1, special.length]).clone()]),
  ...integers,
  sized("logic", (x) => {
    const [a, b] = [x.gt(0), x.abs().lt(1)];
    return [a.logicalAnd(b), a.logicalOr(b), a.logicalXor(b), a.logicalNot(), a.eq(b), a.lt(b), a.where(b, b), a.any(1), a.all(), a.amax(2)];
  }),
  sized("float64", (x) => F.layerNorm(F.elu(x.mul(x.size(1) ** -0.5), 0.1), 4).softmax(1), (n, length) => [randn([n, length, 4], { dtype: "float64" })]),
  sized("reductions", (x) => [x.sum([0, 2]), x.mean(1), x.prod(2), x.amin(), x.max(1), x.argmax(), x.logSumExp(1), x.norm({ dim: 2 }), x.cumsum(0), x.cumprod(2)]),
  sized("divisors", (x) => [x.var(1), x.std(), x.sum().div(x.numel()), x.div(Math.sqrt(x.size(1))), x.mul(1 / x.size(0)), x.add(x.size(0) / x.size(1)), x.add(x.size(1) / 2 - 0.5)]),
  sized("sorting", (x) => [x.sort(1), x.topk(2), x.topk(Math.min(3, x.size(1)), 1), x.median(1), x.argsort(0, { descending: true })]),
  sized("reshapes", (x) => [x.flatten(0, 1), x.reshape([-1, 2]), x.reshape([x.size(1), 2, x.size(0), 2]), x.unsqueeze(1), x.transpose(0, 1).flatten(1), x.flatten().unsqueeze(0)]),
  sized("slices", (x) => [x.select(1, -1), x.slice(1, 1), x.slice(1, -3), x.slice(1, 0, 10), x.slice(0, { step: 2 }), x.slice(1, 0, Math.floor(x.size(1) / 2)), x.flip([0, 1]), ...x.chunk(2, 2)]),
  sized("joins", (x) => [cat([x, x.slice(1, 1)], 1).mul(arange(2 * x.size(1) - 1).unsqueeze(1)), gs.stack([x, x], 1), x.repeat([2, 3, 1]), x.repeatInterleave(2, 1), x.roll([1, -2], [2, 1])]),
  sized("a class token", (x) => cat([gs.ones([1, 1, 4]).expand([x.size(0), 1, 4]), x], 1)),
  sized("padding to a multiple", (x) => F.pad(x, [0, 0, 0, (4 - (x.size(1) % 4)) % 4]).reshape([x.size(0), -1, 16])),
  sized("masks", (x) => {
    const scores = x.matmul(x.transpose(1, 2));
    const length = x.size(1);
    return [scores.tril(), scores.maskedFill(gs.ones([length, length], { dtype: "bool" }).triu(1), -1), scores.add(gs.eye(length)), scores.diagonal({ dim1: 1, dim2: 2 }), x.sum(2).diagEmbed()];
  }),
  sized("ranges", (x) => [gs.linspace(-1, 1, x.size(1)), arange(x.size(0), x.size(0) + x.size(1)), arange(0, x.size(1), { step: 0.5 }), gs.full([x.size(0)], x.size(1)), gs.zerosLike(x)]),
  sized("arrays from JavaScript", (x) => [tensor(x.shape.slice(0, 2)), tensor(Array.from({ length: x.size(1) }, (_, i) => 2 * i + 1)), tensor(new Float32Array(x.size(0)).fill(3))]),
  sized("indexing", (x) => {
    const order = x.argsort(1);
    const first = order.select(0, 0).select(1, 0);
    return [x.gather(1, order), x.scatter(1, order, x.neg()), x.scatterAdd(1, order.div(2, { roundingMode: "trunc" }), x), x.indexSelect(1, first), x.indexAdd(1, first, x), F.oneHot(x.argmax(2), 4), x.unfold(1, 2, 1)];
  }),
  sized("writes in place", (x) => {
    const y = zeros(x.shape).add_(x).mul_(2);
    return [y.reshape([-1]).clamp_(0, 1), y, x.sliceScatter(x.slice(2, 2), { dim: 2, step: 2 }), x.sliceScatter(x.slice(1, 0, -1), { dim: 1, start: 1 })];
  }),
  sized("products", (x) => [x.matmul(x.sum([0, 1])), x.matmul(gs.ones([4, 3])), gs.einsum("bld,bmd->blm", x, x), gs.einsum("...ld,...lD->...D", x, x.slice(1, 0, 1)), ops.product(x.sum(0), true, x.sum(0), false)]),
  sized("attention", (x) => [F.scaledDotProductAttention(x, x, x, { isCausal: true }), F.scaledDotProductAttention(x, x, x, { attnMask: x.slice(2, 0, 1).gt(0) })], floats, "Softmax"),
  sized("resizing to the size of another tensor", (x) => {
    const image = x.unsqueeze(1);
    const small = F.maxPool2d(image, 3, { stride: 2, padding: 1 });
    return (["nearest", "bilinear", "area"] as const).map((mode) => image.add(F.interpolate(small, { size: image.shape.slice(2), mode })));
  }, floats, "Resize"),
  sized("the positions of maxima", (x) => applyAll(ops.maxPool, [x], { kernelSize: [2], stride: [1], dilation: [1], padBefore: [1], padAfter: [0], ceilMode: false })),
  batched("antialiasing", (x) => F.interpolate(x.unsqueeze(1), { size: [3, 3], mode: "bilinear", antialias: true })),
  batched("a gradient", (x) => gs.enableGrad(() => {
    const leaf = x.detach().requiresGrad_();
    return gs.grad(F.gelu(F.layerNorm(leaf, 4)).softmax(1).square().sum(), leaf);
  })),
  batched("an input as it is, and an output twice", (x) => [x, ...new Array(2).fill(x.relu()), gs.ones([2])]),
];
