// The ways to tell a transformer where each token is.

import {
  arange,
  badArgument,
  badShape,
  broadcastsTo,
  checkBoolean,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  commonFloat,
  ops,
  randn,
  stack,
  Tensor,
  tensor,
} from "../../autograd";
import { formatShape, type Shape } from "../../kernels/base/shape";
import { explainingRange } from "../functional/out-of-range";
import { turnPairs } from "../functional/rotary";
import { Module } from "../module";
import { Buffer, Parameter } from "../parameter";
import { formatArguments, readFloatType, type DTypeOptions } from "../utils/settings";

export interface OffsetOptions {
  /**
   * The position of the first token. Default 0. An integer tensor, such as a cache's `position`,
   * broadcasts to the dimensions before the length, and may change without a new trace.
   */
  readonly offset?: number | Tensor;
}

export interface BaseOptions {
  /** The wavelengths rise from 2π towards `base` times that. Default 10000. */
  readonly base?: number;
}

/** The positions `[..., length]` of the tokens in sequences of the shape `[...batch, length]`. */
function positionsOf(owner: string, tokens: Shape, options: OffsetOptions): Tensor {
  const { offset = 0 } = checkOptions(owner, options, ["offset"]);
  const steps = arange(tokens[tokens.length - 1]);
  if (!(offset instanceof Tensor)) return steps.add(checkInteger(owner, "offset", offset, 0));
  ops.checkIndexType(owner, "an offset", offset);
  const batch = tokens.slice(0, -1);
  if (broadcastsTo(offset.shape, batch)) return steps.add(offset.unsqueeze(-1));
  throw badShape(owner, `an offset that broadcasts to ${formatShape(batch)}`, offset);
}

/** Returns `x` if it holds float sequences `[..., length, features]`. */
export function checkSequences(owner: string, x: Tensor, features: number): Tensor {
  commonFloat(owner, [checkTensor(owner, "its input", x)]);
  if (x.ndim >= 2 && x.size(-1) === features) return x;
  throw badShape(owner, `a shape [..., length, ${features}]`, x);
}

/** A cosine and a sine for each pair of features, whose angle grows with the position. */
abstract class Waves extends Module {
  readonly base: number;

  constructor(
    readonly dim: number,
    { base = 10_000 }: BaseOptions,
  ) {
    super();
    checkInteger(new.target.name, "dim", dim, 1);
    this.base = checkNumber(new.target.name, "base", base, 1);
  }

  /** @internal Each `[..., length, pairs]`, for the tokens of `x`. */
  protected wavesFor(x: Tensor, options: OffsetOptions): [cos: Tensor, sin: Tensor] {
    const { dim, base } = this;
    const rates = Array.from({ length: Math.ceil(dim / 2) }, (_, i) => base ** ((-2 * i) / dim));
    // In float32, the angle at position 100,000 would be off by a hundredth.
    const angles = positionsOf(this.constructor.name, x.shape.slice(0, -1), options)
      .unsqueeze(-1)
      .mul(tensor(rates, { dtype: "float64" }));
    return [angles.cos().to(x.dtype), angles.sin().to(x.dtype)];
  }
}

/**
 * Adds `sin(p / base^(2i / dim))` to feature `2i` of the token at position `p`, and the cosine to
 * feature `2i + 1`. The shape `[..., length, dim]` stays.
 */
export class SinusoidalPositionalEncoding extends Waves {
  constructor(dim: number, options: BaseOptions = {}) {
    super(dim, checkOptions("SinusoidalPositionalEncoding", options, ["base"]));
  }

  forward(x: Tensor, options: OffsetOptions = {}): Tensor {
    checkSequences("SinusoidalPositionalEncoding", x, this.dim);
    const [cos, sin] = this.wavesFor(x, options);
    return x.add(stack([sin, cos], -1).flatten(-2).slice(-1, 0, this.dim));
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.dim], { base: this.base });
  }
}

export interface RotaryOptions extends BaseOptions {
  /** Pairs feature `2i` with `2i + 1`. Default `false`, which pairs `i` with `i + dim / 2`. */
  readonly interleaved?: boolean;
}

/**
 * Turns pair `i` of the features of the token at position `p` by the angle `p / base^(2i / dim)`, so
 * that the product of a query and a key depends on how far apart they are. The shape
 * `[..., length, features]` stays, and so do any features after the first `dim`.
 */
export class RotaryEmbedding extends Waves {
  readonly interleaved: boolean;

  constructor(dim: number, options: RotaryOptions = {}) {
    super(dim, checkOptions("RotaryEmbedding", options, ["base", "interleaved"]));
    if (dim % 2 !== 0) throw badArgument("RotaryEmbedding", "dim to be even", dim);
    this.interleaved = checkBoolean("RotaryEmbedding", "interleaved", options.interleaved ?? false);
  }

  forward(x: Tensor, options: OffsetOptions = {}): Tensor {
    const { dim, interleaved } = this;
    commonFloat("RotaryEmbedding", [checkTensor("RotaryEmbedding", "its input", x)]);
    if (x.ndim < 2 || x.size(-1) < dim) {
      throw badShape("RotaryEmbedding", `a shape [..., length, at least ${dim}]`, x);
    }
    return turnPairs(x, ...this.wavesFor(x, options), interleaved);
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.dim], { base: this.base, interleaved: this.interleaved });
  }
}

/** Adds a learned vector for each position. The shape `[..., length, dim]` stays. */
export class LearnedPositionalEmbedding extends Module {
  /** `[maxLength, dim]`. It starts standard normal, like an `Embedding`. */
  weight: Parameter;

  constructor(
    readonly maxLength: number,
    readonly dim: number,
    options: DTypeOptions = {},
  ) {
    super();
    const owner = "LearnedPositionalEmbedding";
    const dtype = readFloatType(owner, checkOptions(owner, options, ["dtype"]));
    checkInteger(owner, "maxLength", maxLength, 1);
    this.weight = new Parameter(randn([maxLength, checkInteger(owner, "dim", dim, 1)], { dtype }));
  }

  forward(x: Tensor, options: OffsetOptions = {}): Tensor {
    const owner = "LearnedPositionalEmbedding";
    const tokens = checkSequences(owner, x, this.dim).shape.slice(0, -1);
    const positions = positionsOf(owner, tokens, options);
    const rows = explainingRange(
      (position) => `${owner}: position ${position} is out of range for ${this.maxLength} tokens.`,
      () => this.weight.indexSelect(0, positions.flatten()),
    );
    return x.add(rows.reshape([...positions.shape, this.dim]));
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.maxLength, this.dim]);
  }
}

/** A geometric series down to 1/256 for a power of two. Further heads go between its terms. */
function slopesFor(heads: number): number[] {
  const whole = 2 ** Math.floor(Math.log2(heads));
  const term = (head: number): number => (head < whole ? head + 1 : head - whole + 0.5);
  return Array.from({ length: heads }, (_, head) => 2 ** ((-8 * term(head)) / whole));
}

/** Attention with linear biases: each head lowers a score by its slope times the distance. */
export class ALiBi extends Module {
  /** `[numHeads]`. It is not part of the state dict. */
  slopes: Buffer;

  constructor(
    readonly numHeads: number,
    options: DTypeOptions = {},
  ) {
    super();
    const dtype = readFloatType("ALiBi", checkOptions("ALiBi", options, ["dtype"]));
    const slopes = slopesFor(checkInteger("ALiBi", "numHeads", numHeads, 1));
    this.slopes = new Buffer(tensor(slopes, { dtype }), { persistent: false });
  }

  /** A float mask `[numHeads, queries, keys]`. The keys start at 0, and the queries at `offset`. */
  forward(queries: number, keys: number, options: OffsetOptions = {}): Tensor {
    const rows = positionsOf("ALiBi", [checkInteger("ALiBi", "queries", queries, 0)], options);
    const columns = arange(checkInteger("ALiBi", "keys", keys, 0));
    const [from, to] = [rows, columns].map((each) => each.to(this.slopes.dtype));
    return from
      .unsqueeze(1)
      .sub(to)
      .abs()
      .mul(this.slopes.neg().reshape([-1, 1, 1]));
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.numHeads]);
  }
}
