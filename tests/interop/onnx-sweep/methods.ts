// Every method of a tensor, and the functions that make or join tensors.

import * as gs from "gradsmith";
import type { Group } from "./run";

const { arange, cat, tensor } = gs;

/** `x[name](...args)` for each of `names`, under a name that says so. */
function calls(
  names: string,
  ...argumentLists: ((x: gs.Tensor) => unknown[])[]
): Group["functions"] {
  return names
    .split(" ")
    .flatMap((name) =>
      (argumentLists.length > 0 ? argumentLists : [() => []]).map((args) =>
        Object.assign((x) => x[name](...args(x)), { toString: () => `${name} ${args}` }),
      ),
    );
}

const other = (x) => x.flip(1);
const divisor = (x) => other(x).maskedFill(other(x).eq(0), 1);
const order = (x) => x.to("float32").argsort(1);
const line = (x) => order(x).select(0, 0).select(1, 0);
const keepDim = { keepDim: true };
const table = tensor([-1, 0, 0.5, 2]);

// prettier-ignore
const elementwise = [
  ...calls("neg abs sign floor ceil round trunc frac relu square reciprocal rsqrt sqrt isnan isinf isfinite logicalNot nanToNum"),
  ...calls("exp exp2 expm1 log log2 log10 log1p logit erf erfc sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh sigmoid"),
  ...calls("add sub mul atan2 maximum minimum eq ne lt le gt ge logicalAnd logicalOr logicalXor", (x) => [other(x)], () => [1]),
  ...calls("div fmod remainder", (x) => [divisor(x)], () => [3]),
  ...calls("div", (x) => [divisor(x), { roundingMode: "floor" }], (x) => [divisor(x), { roundingMode: "trunc" }]),
  ...calls("pow", () => [2], () => [3], () => [0.5], () => [0], (x) => [other(x).abs()]),
  ...calls("clamp", () => [1, 3], () => [3, 1], () => [{ min: 0 }], () => [{ max: 0.5 }], (x) => [other(x), other(x).abs()]),
  (x) => x.isclose(other(x)), (x) => x.lerp(other(x), 0.3), (x) => x.logit({ eps: 0.1 }), (x) => x.where(x.gt(0), other(x)), (x) => x.maskedFill(x.gt(0), 1),
  (x) => x.clone().add_(x).sub_(other(x)).mul_(2).relu_().clamp_(1, 5).maskedFill_(x.eq(1), 0),
  (x) => [x.clone().div_(2).lerp_(x, 0.5), x.clone().fill_(1), x.clone().zero_(), x.clone().copy_(other(x))],
  (x) => [x.to("bool"), x.to("float32"), x.to("float64")],
];

// prettier-ignore
const reducing = [
  ...calls("sum mean amax amin max min argmax argmin any all var std median logSumExp", () => [], () => [1], () => [-1, keepDim]),
  ...calls("sum mean amax var", () => [[0, 1]], () => [2, keepDim]),
  ...calls("softmax logSoftmax cumsum sort argsort", () => [1], () => [2]),
  ...calls("norm", () => [], () => [1], () => [0], () => [3, { dim: 1 }], () => [-Infinity, { dim: 1 }]),
  (x) => x.prod(2), (x) => x.cumprod(2), (x) => x.sign().prod(1), (x) => x.var(1, { correction: 2 }), (x) => x.slice(1, 0, 1).expand([-1, 3, 4]).sumToSize([x.size(0), 1, 4]),
  (x) => x.sort(1, { descending: true }), (x) => x.topk(2, 1), (x) => x.topk(1, 1, { largest: false }), (x) => x.kthvalue(2, 1),
];

// prettier-ignore
export const methods: Group[] = [
  { shape: "2 l 4", functions: elementwise },
  { shape: "n l 4", functions: reducing },
  { shape: "2 l 4", dtypes: ["float32", "float64"], special: true, isRepeat: true, functions: [...elementwise, ...reducing] },
  { shape: "2 l 4", dtypes: ["float64"], special: true, functions: [(x) => [x.clamp({ min: 0 }), x.clamp({ max: 0 }), x.relu().clamp(1, 5), x.logSoftmax(1)]] },
  { shape: "n l 4", functions: [
    (x) => [x.to("int32"), x.to("int64"), x.abs().to("uint8"), x.to("int8")],
    (x) => x.gather(1, order(x)), (x) => x.scatter(1, order(x), x), (x) => x.scatter(1, order(x).slice(1, 0, 1), 1), (x) => x.clone().scatter_(1, order(x), x),
    (x) => x.scatterAdd(1, order(x).fmod(2), x), (x) => x.indexSelect(1, line(x)), (x) => x.indexAdd(1, line(x).fmod(3), x),
    (x) => x.gather(1, order(x).slice(2, 0, 2).to("int32")),
    ...calls("tril triu", () => [], () => [2], () => [-1]),
    (x) => x.diagonal({ dim1: 1, dim2: 2 }), (x) => x.matmul(x.transpose(1, 2)).diagonal({ offset: -2, dim1: 1, dim2: 2 }), (x) => x.diagEmbed(1), (x) => x.select(2, 0).diagEmbed(-1),
    (x) => x.select(0, 0).diag(), (x) => x.select(0, 0).select(1, 0).diag(1), (x) => x.select(0, 0).trace(),
    (x) => x.matmul(x.transpose(1, 2)), (x) => x.select(0, 0).t().matmul(x.select(0, 0)), (x) => x.matmul(x.select(0, 0).select(0, 0)), (x) => x.select(0, 0).select(1, 0).matmul(x),
    (x) => x.flatten().dot(x.flatten()), (x) => x.select(0, 0).select(1, 0).outer(x.select(0, 0).select(0, 0)),
    (x) => gs.einsum("bld,bmd->blm", x, x), (x) => gs.einsum("bld->d", x), (x) => gs.einsum("bld,bld,bmd->m", x, x, x), (x) => gs.einsum("bii->b", x.matmul(x.transpose(1, 2))),
    (x) => x.flip([0, 1]), (x) => x.roll(3, 1), (x) => x.roll(-5), (x) => x.roll(Math.floor(x.size(1) / 2), 1), (x) => x.repeat([2, 1, 2, 1]), (x) => x.repeatInterleave(3, 1),
    (x) => x.repeatInterleave(tensor([1, 0, 2, 1], { dtype: "int64" }), 2), (x) => x.slice(1, 0, 1).expandAs(x), (x) => x.unsqueeze(0).expand([x.size(1), -1, -1, -1]),
    (x) => x.movedim(0, 2), (x) => x.permute([2, 0, 1]).contiguous(), (x) => x.unflatten(1, [2, -1]), (x) => x.unflatten(1, [-1, 3]), (x) => x.reshape([-1, x.size(1)]), (x) => x.unsqueeze(1).squeeze(1).detach(),
    (x) => x.unfold(1, 3, 2), (x) => x.unfold(1, 5, 7), (x) => x.unfold(1, 4, 5), (x) => x.unfold(1, x.size(1), 1), (x) => x.unfold(2, 2, 1),
    (x) => x.slice(1, 2, -2), (x) => x.slice(1, -5), (x) => x.slice(1, 1, 20, 3), (x) => x.slice(1, 5).flatten(1), (x) => x.slice(1, 5).sum(1), (x) => x.slice(1, 5).reshape([x.size(0), -1, 2]),
    (x) => x.slice(1, x.size(1) - 3), (x) => x.slice(1, 0, x.size(1) - 6), (x) => x.slice(1, 4).flip(1), (x) => cat([x.slice(1, 4), x], 1),
    (x) => x.narrow(1, 1, 2), (x) => x.narrow(1, -2, 2), (x) => x.select(1, -2), (x) => x.select(1, Math.floor(x.size(1) / 3)),
    (x) => x.sliceScatter(other(x).slice(1, { step: 2 }), { dim: 1, step: 2 }), (x) => x.sliceScatter(other(x).slice(1, -3), { dim: 1, start: -3 }), (x) => x.sliceScatter(other(x).slice(1, 2, 7), { dim: 1, start: 2, end: 7 }),
    (x) => x.split([1, x.size(1) - 1], 1), (x) => x.split(3, 2), (x) => x.chunk(3, 2), (x) => x.unbind(2), (x) => x.split(5, 1)[0], (x) => x.chunk(2, 1)[0],
    (x) => gs.stack([x, other(x)], -1), (x) => gs.where(x.gt(0), x, 0), (x) => [gs.zerosLike(x), gs.onesLike(x), gs.fullLike(x, 1)], (x) => gs.meshgrid([line(x), arange(x.size(0))], { indexing: "ij" }),
    (x) => gs.bucketize(x, table), (x) => gs.searchsorted(table, x, { right: true }), (x) => x.select(0, 0).select(0, 0).maskedSelect(arange(4).gt(1)),
    (x) => [gs.eye(x.size(1), { dtype: x.dtype }), arange(x.size(1), { dtype: x.dtype })], (x) => gs.linspace(0, 9, x.size(1), { dtype: x.dtype }), (x) => arange(x.size(1), 0, { step: -3 }), (x) => arange(2, x.size(1) + 2, { step: 5 }),
  ] },
  // Arithmetic on a size.
  { shape: "n l 1", dtypes: ["float32"], sizes: [500, 1, 2, 6, 7, 59, 63, 64, 90, 170, 255, 257, 399, 400, 559, 560, 561, 719, 720, 2047, 2048, 2049, 3100, 9001], functions: [
    (x) => x.unfold(1, 400, 160), (x) => x.unfold(1, 25, 10), (x) => x.unfold(1, 70, 64), (x) => x.slice(1, { step: 3 }).unfold(1, 50, 20),
    (x) => x.slice(1, 0, Math.min(x.size(1), 2048)), (x) => x.slice(1, Math.max(x.size(1) - 2048, 0)), (x) => x.div(Math.min(x.size(1), 4096)), (x) => x.div(Math.sqrt(Math.min(x.size(1), 4096))),
    (x) => gs.F.pad(x, [0, 0, 0, Math.max(3000 - x.size(1), 0)]), (x) => gs.F.pad(x, [0, 0, 0, (160 - (x.size(1) % 160)) % 160]), (x) => x.slice(1, 0, x.size(1) - (x.size(1) % 320)),
    (x) => x.slice(1, 0, Math.floor(x.size(1) * 0.7)), (x) => x.slice(1, 0, Math.floor((x.size(1) * 7) / 10)), (x) => x.slice(1, 0, Math.ceil(x.size(1) * 0.1)), (x) => x.slice(1, 0, Math.round(x.size(1) / 3)),
    (x) => x.mul(Math.floor((x.size(1) + 5) / 64)), (x) => x.mul(Math.floor(x.size(1) / 2000)), (x) => x.mul(Math.min(Math.max(x.size(1), 64), 2500)), (x) => x.topk(Math.max(1, Math.floor(x.size(1) / 4)), 1),
    (x) => x.mul(Math.min(x.size(0) * x.size(1), 5000)), (x) => x.mul(Math.min(x.size(0), x.size(1))),
  ] },
];
