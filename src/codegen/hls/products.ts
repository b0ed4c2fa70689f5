// Dense layers and convolutions. Sums are exact, so no strategy or order changes a bit of the result.

import { apply, ops, type Tensor } from "../../../autograd";
import { windowAxes } from "../../../kernels/geometry/window";
import { sizeOf, type Shape } from "../../../kernels/base/shape";
import type { ConvAttrs } from "../../../kernels/signatures";
import { boundsOf, boundsOfValues, holding, type Bounds } from "./precision";
import { addStep, boundsIn, cppType, doubles, exactType, type Layer, type Signal } from "./design";
import { loop } from "./loops";

/** Bounds on every partial sum of every output. */
function boundsOfSums(x: Bounds, weights: Float64Array, biases: Float64Array): Bounds {
  const [depth, size] = [weights.length / biases.length, Math.max(-x.min, x.max)];
  const largest = biases.reduce((most, bias, row) => {
    const total = weights
      .subarray(row * depth, (row + 1) * depth)
      .reduce((sum, each) => sum + Math.abs(each), 0);
    return Math.max(most, total * size + Math.abs(bias));
  }, 0);
  const fraction = Math.max(
    x.fraction + boundsOfValues(weights).fraction,
    boundsOfValues(biases).fraction,
  );
  return { min: -largest, max: largest, fraction };
}

const isOneBit = (values: Float64Array): boolean => values.every((value) => Math.abs(value) === 1);

/** The statement that adds the products of `patch` to `sums`, and how many products there are. */
function multiplying(
  layer: Layer,
  weights: Float64Array,
  x: Signal,
  sizes: Sizes,
): [string, number] {
  const { depth, outputs, groups } = sizes;
  const kept = [...weights.keys()].filter((i) => weights[i] !== 0);
  const isSparse =
    (layer.sparse ?? 2 * kept.length <= weights.length) && groups === 1 && kept.length > 0;
  const { design, name, reuseFactor, strategy } = layer;
  if (isSparse) {
    const parts = design.tables(name, {
      weight: kept.map((i) => weights[i]),
      rows: kept.map((i) => Math.floor(i / depth)),
      columns: kept.map((i) => i % depth),
    });
    return [
      `add_sparse_products<${kept.length}, ${reuseFactor}>(patch, ${parts.join(", ")}, sums);`,
      kept.length,
    ];
  }
  const from = groups > 1 ? ` + group * ${outputs * depth}` : "";
  if (isOneBit(weights) && x.isSigns && !sizes.isPadded) {
    const [bits] = design.tables(name, { signs: weights.map((value) => Number(value > 0)) });
    return [
      `add_xnor_products<${depth}, ${outputs}, ${reuseFactor}>(patch, ${bits}${from}, sums);`,
      0,
    ];
  }
  const [stored] = design.tables(name, { weight: weights });
  const call = `add_products_for_${strategy}<${depth}, ${outputs}, ${reuseFactor}>(patch, ${stored}${from}, sums);`;
  // In logic, a weight of 0 or a power of two needs no multiplier.
  const needed = kept.filter((i) => Math.log2(Math.abs(weights[i])) % 1 !== 0).length;
  return [call, strategy === "latency" && groups === 1 ? needed : outputs * depth];
}

/** One group has `depth` inputs and `outputs` outputs at each of `places`. */
type Sizes = Record<"depth" | "outputs" | "groups" | "places", number> & {
  readonly isPadded?: boolean;
};

/** The C++ for where a group's values are at `place`: `gather` fills `patch`, and `target` is that of output `o`. */
export interface Layout extends Sizes {
  readonly gather: readonly string[];
  readonly target: string;
  readonly simulate: (factors: Tensor[]) => Tensor;
}

export function product(
  layer: Layer,
  x: Signal,
  weight: Tensor,
  bias: Tensor | undefined,
  shape: Shape,
  layout: Layout,
): Signal {
  const { design } = layer;
  const { depth, outputs, groups, places } = layout;
  const weights = design.converted(layer, "weight", weight);
  const biases = bias ? design.converted(layer, "bias", bias) : new Float64Array(outputs * groups);
  const sum = exactType(layer, boundsOfSums(boundsIn(x), weights, biases));
  const [call, products] = multiplying(layer, weights, x, layout);
  const start = bias
    ? `${design.table(`${layer.name}.bias`, biases).id}[group * ${outputs} + o]`
    : "0";
  const inner = [
    `${cppType(holding(boundsOf(x.type)))} patch[${depth}];`,
    `${cppType(sum)} sums[${outputs}];`,
    ...["patch", "sums"].map((name) => `#pragma HLS ARRAY_PARTITION variable=${name} complete`),
    ...layout.gather,
    ...loop("o", outputs, [`sums[o] = ${start};`], "UNROLL"),
    call,
    ...loop("o", outputs, [`y[${layout.target}] = sums[o];`], "UNROLL"),
  ];
  const pragma = layer.strategy === "latency" ? `PIPELINE II=${layer.reuseFactor}` : undefined;
  const body = loop("place", places, loop("group", groups, inner, pragma));
  const factors = [doubles(weights, weight.shape), doubles(biases, [biases.length])];
  const cost = {
    multipliers: Math.ceil(products / layer.reuseFactor),
    cycles: places * groups * layer.reuseFactor,
  };
  const simulate = ([input]: Tensor[]): Tensor => layout.simulate([input, ...factors]);
  return addStep(layer, { inputs: [x], body, simulate, ...cost }, shape);
}

/** For a weight and a result of these shapes. */
export function denseLayout([outputs, depth]: Shape, shape: Shape): Layout {
  return {
    ...{ depth, outputs, groups: 1, places: sizeOf(shape) / outputs },
    gather: loop("k", depth, [`patch[k] = x0[place * ${depth} + k];`], "UNROLL"),
    target: `place * ${outputs} + o`,
    simulate: (factors) => apply(ops.linear, factors, { bias: true }),
  };
}

/** For an input, a weight and a result of these shapes. */
export function convLayout(input: Shape, weight: Shape, shape: Shape, attrs: ConvAttrs): Layout {
  const [filters, channels, ...kernel] = weight;
  const [down, across] = windowAxes(input, shape, kernel, attrs);
  const [{ groups }, area, taps] = [attrs, down.output * across.output, sizeOf(kernel)];
  const plane = `(place / ${area} * ${groups} + group)`;
  const gather = [
    `const int row = place % ${area} / ${across.output} * ${down.stride} + k % ${taps} / ${across.taps} * ${down.dilation} - ${down.pad};`,
    `const int column = place % ${across.output} * ${across.stride} + k % ${across.taps} * ${across.dilation} - ${across.pad};`,
    "patch[k] = 0;",
    `if (row >= 0 && row < ${down.input} && column >= 0 && column < ${across.input})`,
    `  patch[k] = x0[((${plane} * ${channels} + k / ${taps}) * ${down.input} + row) * ${across.input} + column];`,
  ];
  return {
    ...{ depth: channels * taps, outputs: filters / groups, groups, places: shape[0] * area },
    isPadded: [...attrs.padBefore, ...attrs.padAfter].some(Boolean),
    gather: loop("k", channels * taps, gather, "UNROLL"),
    target: `(${plane} * ${filters / groups} + o) * ${area} + place % ${area}`,
    simulate: (factors) => apply(ops.conv, factors, { ...attrs, bias: true }),
  };
}
