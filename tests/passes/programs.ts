// Random tensor programs, with every family of operator and the formulas that passes look for.

import fc from "fast-check";
import { arange, cat, einsum, F, full, manualSeed, noGrad, ones, randn, tensor } from "gradsmith";
import { where, zeros, Tensor } from "gradsmith";
import alea from "seedrandom/lib/alea";

/** The tensors that a program reads from outside. `n` is the length of a row. */
interface World {
  readonly n: number;
  readonly dtype: "float32" | "float64";
  readonly weight: Tensor;
  readonly bias: Tensor;
  readonly gain: Tensor;
  readonly filter: Tensor;
  readonly mean: Tensor;
  readonly variance: Tensor;
  /** Programs write to these two. */
  readonly total: Tensor;
  readonly spare: Tensor;
}

/** Every value broadcasts to `[2, n, n]`, so any three can be an instruction's operands. */
type Instruction = (a: Tensor, b: Tensor, c: Tensor, world: World) => Tensor;

const whole = (x: Tensor, { n }: World) => x.expand([2, n, n]);
const square = (x: Tensor, w: World) => (x.ndim === 3 ? whole(x, w) : x.expand([w.n, w.n]));
const rowMean = (x: Tensor) => x.mean(-1, { keepDim: true });
const causal = ({ n }: World) => arange(n).gt(arange(n).unsqueeze(1));
const scores = (q: Tensor, k: Tensor, w: World) => whole(q, w).matmul(whole(k, w).transpose(1, 2));

function convolve(x: Tensor, w: World, bias?: Tensor): Tensor {
  return F.conv1d(whole(x, w), w.filter, { padding: 1, bias });
}

function normalise(x: Tensor, w: World): Tensor {
  return F.batchNorm(x, w.mean, w.variance, { weight: w.gain, bias: w.bias });
}

function normaliseBatch(x: Tensor, w: World): Tensor {
  const options = { weight: w.gain, bias: w.bias, training: true, eps: 0.1 };
  return F.batchNorm(whole(x, w), w.mean.clone(), w.variance.clone(), options);
}

const instructions: Record<string, Instruction> = {
  add: (a, b) => a.add(b),
  sub: (a, b) => a.sub(b),
  mul: (a, b) => a.mul(b),
  div: (a, b) => a.div(b.square().add(1)),
  maximum: (a, b) => a.maximum(b),
  where: (a, b, c) => where(a.gt(0.1), b, c),
  mask: (a, b) => a.mul(b.gt(-0.3).logicalAnd(a.lt(0.7))),
  neg: (a) => a.neg(),
  abs: (a) => a.abs(),
  relu: (a) => a.relu(),
  tanh: (a) => a.tanh(),
  sigmoid: (a) => a.sigmoid(),
  silu: (a) => F.silu(a),
  gelu: (a) => F.gelu(a),
  sin: (a) => a.sin(),
  floor: (a) => a.mul(1.37).add(0.21).floor(),
  clamp: (a) => a.clamp(-0.9, 1.1),
  cast: (a, _b, _c, w) => a.to("float64").mul(0.5).to(w.dtype),
  integers: (a, _b, _c, w) => a.gt(0.1).to("uint8").neg().abs().to(w.dtype).div(255),
  identities: (a) => a.mul(1).add(0).div(1).sub(0).mul(-1).clone(),
  constants: (a, _b, _c, { n, dtype }) => a.add(arange(n, { dtype }).add(1).sqrt().div(n)),
  filled: (a, _b, _c, { n, dtype }) =>
    a.mul(ones([n, n], { dtype })).add(full([n], 0.25, { dtype })),
  timesZero: (a, b) => a.mul(0).add(b.sub(b)),
  detach: (a) => a.detach(),
  noGrad: (a, b) => noGrad(() => a.tanh()).mul(b),
  sum: (a, _b, _c, w) => square(a, w).sum(-2, { keepDim: true }).div(w.n),
  mean: (a) => a.mean(),
  amax: (a, _b, _c, w) => square(a, w).amax(-1, { keepDim: true }),
  cumsum: (a, _b, _c, w) => square(a, w).cumsum(-1).div(w.n),
  softmax: (a, _b, _c, w) => square(a, w).softmax(-1),
  logSoftmax: (a, _b, _c, w) => square(a, w).logSoftmax(-2),
  transpose: (a, _b, _c, w) => square(a, w).transpose(-1, -2),
  permute: (a, _b, _c, w) => whole(a, w).permute([2, 0, 1]).permute([1, 0, 2]),
  reshape: (a) => a.reshape([-1]).unsqueeze(0).reshape(a.shape),
  expand: (a, _b, _c, w) => whole(a, w),
  select: (a, _b, _c, w) => whole(a, w).select(0, 1),
  cat: (a, b, _c, w) => cat([whole(a, w), whole(b, w)], 2).narrow(2, 1, w.n),
  gather: (a, _b, _c, w) => square(a, w).indexSelect(-1, arange(w.n).flip([0])),
  matmul: (a, b, _c, w) => square(a, w).matmul(square(b, w)).div(w.n),
  dense: (a, _b, _c, w) => square(a, w).matmul(w.weight).add(w.bias),
  denseT: (a, _b, _c, w) => square(a, w).matmul(w.weight.transpose(0, 1)),
  linear: (a, b, _c, w) => F.linear(square(a, w), w.weight, w.bias).add(b),
  conv: (a, _b, _c, w) => convolve(a, w).add(w.bias.unsqueeze(1)),
  convNorm: (a, _b, _c, w) => normalise(convolve(a, w, w.bias), w),
  linearNorm: (a, _b, _c, w) => normalise(F.linear(whole(a, w).select(0, 0), w.weight), w),
  convScale: (a, _b, _c, w) => convolve(a, w, w.bias).mul(w.gain.unsqueeze(1)),
  trainedNorm: (a, _b, _c, w) => normaliseBatch(a, w).relu(),
  residualNorm: (a, b, _c, w) => F.relu6(normaliseBatch(a, w).add(whole(b, w))),
  channelsLast: (a, b, _c, w) => {
    const [x, y] = [a, b].map((each) => whole(each, w).unsqueeze(0).permute([0, 2, 3, 1]));
    const joined = cat([x.tanh().mul(y), y.sub(x.mean([1, 2], { keepDim: true }))], 3);
    return joined.narrow(3, 1, 2).permute([0, 3, 1, 2]).squeeze(0);
  },
  halves: (a, _b, _c, w) => {
    const [top, bottom] = whole(a, w).chunk(2);
    return top.mul(bottom.sigmoid());
  },
  pool: (a, _b, _c, w) => F.avgPool1d(whole(a, w), 3, { stride: 1, padding: 1 }),
  layerNorm: (a, _b, _c, w) => F.layerNorm(square(a, w), [w.n], { weight: w.gain, eps: 0.1 }),
  rmsNorm: (a, _b, _c, w) => F.rmsNorm(square(a, w), [w.n], { eps: 0.1 }),
  dropout: (a) => F.dropout(a, { p: 0.25 }),
  writtenRms: (a, _b, _c, w) => {
    const x = square(a, w);
    return x.mul(rowMean(x.square()).add(0.1).rsqrt());
  },
  writtenLayerNorm: (a, _b, _c, w) => {
    const centred = square(a, w).sub(rowMean(square(a, w)));
    return centred.div(rowMean(centred.square()).add(0.1).sqrt());
  },
  writtenGelu: (a) => a.mul(0.5).mul(a.div(Math.SQRT2).erf().add(1)),
  writtenGeluTanh: (a) => {
    const inner = a.add(a.pow(3).mul(0.044715)).mul(Math.sqrt(2 / Math.PI));
    return a.mul(0.5).mul(inner.tanh().add(1));
  },
  writtenHardswish: (a) => a.mul(F.relu6(a.add(3))).div(6),
  writtenSilu: (a) => a.mul(a.sigmoid()),
  writtenSoftmax: (a, _b, _c, w) => {
    const x = square(a, w);
    const e = x.sub(x.amax(-1, { keepDim: true })).exp();
    return e.div(e.sum(-1, { keepDim: true }));
  },
  attention: (q, k, v, w) => scores(q.mul(0.3), k, w).softmax(-1).matmul(square(v, w)),
  causalAttention: (q, k, v, w) =>
    scores(q, k, w).maskedFill(causal(w), -Infinity).div(3).softmax(-1).matmul(whole(v, w)),
  biasedAttention: (q, k, v, w) => {
    const weights = einsum("bid,bjd->bij", whole(q, w), whole(k, w)).div(3).add(v).softmax(-1);
    return einsum("bij,bjd->bid", weights, whole(v, w));
  },
  jointHeads: (a, b, c, w) => {
    const parts = cat(
      [a, b, c].map((x) => whole(x, w).sin()),
      -1,
    ).split(w.n, -1);
    const [q, k, v] = parts.map((x) => x.unsqueeze(-1).transpose(1, 2));
    return F.scaledDotProductAttention(q, k, v, { isCausal: true }).transpose(1, 2).squeeze(-1);
  },
  gain: (a, _b, _c, w) => a.mul(w.gain),
  bias: (a, _b, _c, w) => a.add(w.bias),
  weights: (_a, _b, _c, w) => w.weight.transpose(0, 1).mul(w.gain),
  inPlace: (a, b, _c, w) => whole(a, w).clone().mul_(0.5).add_(b),
  accumulate: (a, _b, _c, w) => zeros([2, w.n, w.n], { dtype: w.dtype }).add_(a),
  read: (a, _b, _c, w) => a.add(w.total),
  write: (a, _b, _c, w) => noGrad(() => w.total.mul_(0.5).add_(a).clone()),
  writeView: (a, _b, _c, w) => (noGrad(() => w.spare.reshape([-1]).add_(a.mean())), a),
  swap: (a, _b, _c, w) => {
    const old = w.total.clone();
    w.total.copy_(w.spare);
    w.spare.copy_(old);
    return a.sub(old);
  },
};

export interface Program {
  readonly n: number;
  readonly seed: number;
  /** An instruction, and how far back each of its operands is. */
  readonly steps: readonly (readonly [string, number, number, number])[];
  /** How far back each output is, besides the last value. */
  readonly outputs: readonly number[];
}

const distance = fc.oneof(fc.constant(0), fc.nat(2), fc.nat(20));

export const programs = (maxLength: number): fc.Arbitrary<Program> =>
  fc.record({
    n: fc.constantFrom(1, 3, 5, 17),
    seed: fc.nat(1000),
    steps: fc.array(
      fc.tuple(fc.constantFrom(...Object.keys(instructions)), distance, distance, distance),
      { minLength: 1, maxLength, size: "max" },
    ),
    outputs: fc.array(fc.nat(20), { maxLength: 3 }),
  });

/** The instructions that only select or move values, so that no pass can round them differently. */
// prettier-ignore
const exact = new Set([
  "maximum", "where", "mask", "neg", "abs", "relu", "floor", "clamp", "integers", "identities",
  "timesZero", "detach", "amax", "transpose", "permute", "reshape", "expand", "select", "cat",
  "gather", "accumulate", "writeView",
]);

/** A few roundings of a value near 1, and far less than the tolerance. */
const NOISE = { float32: 4e-7, float64: 1e-14 };

/** Gives a function that adds rounding errors to a tensor, and to its gradient. */
function noiseFrom(seed: number, dtype: World["dtype"]): (x: Tensor) => Tensor {
  const random = alea(String(seed));
  const errors = (x: Tensor) => {
    const values = Array.from({ length: x.numel() }, () => NOISE[dtype] * (2 * random() - 1));
    return tensor(values, { shape: x.shape, dtype });
  };
  return (x) => x.mul(errors(x).add(1)).add(errors(x));
}

interface Variation {
  /** Puts NaN, an infinity or -0 into the inputs. */
  readonly special?: boolean;
  /** Disturbs the inputs and the result of each inexact instruction, as other roundings would. */
  readonly noiseSeed?: number;
}

/** The program as a function, with tensors of its own that are the same each time. */
export function instantiate(
  program: Program,
  dtype: World["dtype"],
  { special, noiseSeed }: Variation = {},
) {
  const { n, seed, steps, outputs } = program;
  manualSeed(seed);
  const draw = (...shape: number[]) => randn(shape, { dtype });
  const parameters = {
    weight: draw(n, n).div(n).requiresGrad_(),
    bias: draw(n).requiresGrad_(),
    gain: draw(n).requiresGrad_(),
    filter: draw(n, n, 3).div(n).requiresGrad_(),
  };
  const state = { total: draw(2, n, n), spare: draw(2, n, n) };
  const world = { n, dtype, mean: draw(n), variance: draw(n).exp(), ...parameters, ...state };
  const inputs = [draw(n, 1), draw(), draw(n, n), draw(2, n, n)].map((x) => {
    const values = Array.from(x.data(), Number);
    const odd = [NaN, Infinity, -Infinity, -0][(seed + x.ndim) % 4];
    if (special && x.ndim > 1) values[seed % values.length] = odd;
    return tensor(values, { shape: x.shape, dtype, requiresGrad: x.ndim !== 0 });
  });
  const disturb = noiseSeed === undefined ? (x: Tensor) => x : noiseFrom(noiseSeed, dtype);
  const cut = (x: Tensor, length: number) =>
    x.shape.reduce((y, size, dim) => (size === n ? y.narrow(dim, 0, length) : y), x);
  /** Shorter inputs meet the first entries of each tensor. What they write is lost. */
  const worldFor = (length: number): World => {
    if (length === n) return world;
    const parts = Object.entries(world).map(([key, x]) => {
      if (!(x instanceof Tensor)) return [key, x];
      return [key, key in state ? cut(x, length).clone() : cut(x, length)];
    });
    return { ...Object.fromEntries(parts), n: length };
  };
  const fn = (...given: Tensor[]) => {
    const world = worldFor(given[0].size(0));
    const values = given.map(disturb);
    const back = (count: number) => values.at(-1 - (count % values.length));
    for (const [name, a, b, c] of steps) {
      const result = instructions[name](back(a), back(b), back(c), world);
      values.push(exact.has(name) ? result : disturb(result));
    }
    return [0, ...outputs].map(back);
  };
  const leaves = [...inputs.filter((x) => x.requiresGrad), ...Object.values(parameters)];
  return { fn, cut, inputs, leaves, state, parameters: Object.values(parameters) };
}
