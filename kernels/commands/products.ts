// The commands for matrix products, convolution and pooling.

import { allowsWinograd } from "../base/settings";
import { MAX_INT8_DEPTH } from "../signatures";
import { reserved, roundUp } from "./arithmetic";
import {
  at,
  axis,
  buffer,
  describe,
  field,
  flag,
  func,
  integer,
  loops,
  optional,
  positive,
  product,
  reals,
  size,
  span,
  strides,
  within,
  type Needs,
  type ValuesOf,
} from "./fields";
import * as sizes from "./sizes";

/** The addon finds maxima in lanes of floats, which count exactly up to here. */
export const MAX_POOLED_PLANE = 2 ** 24;

/* eslint-disable @typescript-eslint/explicit-function-return-type -- The fields are the type. */
const epilogue = (biases: string[], outputs: string[]) =>
  within("epilogue", {
    bias: optional(reals(...biases)),
    residual: optional(reals(...outputs)),
    activation: func,
  });

const int8Operands = (inputs: string[], [filters, ...depth]: string[], outputs: string[]) =>
  within("operands", {
    x: reals(...inputs),
    weight: buffer(1, filters, ...depth),
    weightScales: reals(filters),
    scale: reals(1),
    zero: buffer(1, 1),
    ...epilogue([filters], outputs),
    y: reals(...outputs),
  });
/* eslint-enable @typescript-eslint/explicit-function-return-type */

const factorSizes = { m: size, n: size, k: size };
const panelWidth = integer(1, "WIDEST_PANEL");
const windows = { rows: at("y", axis), columns: at("x", axis) };
const convShape = within("shape", {
  batch: size,
  groups: positive,
  inChannels: size,
  outChannels: size,
  ...windows,
});
const convInput = ["batch", "groups", "inChannels", "rows.input", "columns.input"];
const convOutput = ["batch", "groups", "outChannels", "rows.output", "columns.output"];
const filter = ["inChannels", "rows.taps", "columns.taps"];
const convWeight = reals("groups", "outChannels", ...filter);
const [wholePlanes, pooledPlanes] = [
  product("planes", "height", "width"),
  product("planes", "outHeight", "outWidth"),
];

type ConvSizes = ValuesOf<typeof convShape>;

/**
 * A convolution halves its blocks until they fit the scratch that it is given. This is enough for a
 * block of one tile's width, with a copy for every tap of a slice of the channels.
 */
export function convNeeds(shape: ConvSizes, transposed: boolean): Needs {
  const { batch, inChannels, outChannels, rows: y, columns: x } = shape;
  const [inputs, outputs] = transposed ? [outChannels, inChannels] : [inChannels, outChannels];
  const taps = y.taps * x.taps;
  const depth = taps * Math.min(inputs, Math.ceil(sizes.BLOCK_DEPTH / taps));
  const phases = transposed ? Math.min(y.stride, y.input) * Math.min(x.stride, x.input) : 1;
  const area = batch * (transposed ? y.input * x.input : y.output * x.output);
  return {
    parts: outputs <= 2 ? ["DEPTHWISE"] : [],
    scratch({ lanes, panel, realBytes }) {
      // Small samples share a block that is two tiles wide. Vectors are slow with under 64 pixels.
      const block = Math.max(batch > 1 ? 2 * panel : panel, lanes > 1 ? 64 : 0);
      const pixels = roundUp(Math.min(block, area), lanes);
      const line = lanes > 1 ? 16 : 1;
      const arrays = [
        (depth * 8) / realBytes,
        depth * (roundUp(pixels + lanes, line) + line),
        depth * sizes.maxStrays(depth, lanes),
        transposed ? depth * sizes.packedFilters(outputs, taps) : 0,
        sizes.TILE_ROWS * phases * pixels + lanes,
      ];
      const total = arrays.reduce((sum, count) => sum + roundUp(count, 16), 0);
      return reserved(sizes.convTableBytes(taps, phases), total * realBytes);
    },
  };
}

export const productCommands = {
  matmul: describe(
    "matmul.c",
    {
      ...factorSizes,
      batch: loops(0),
      aStrides: strides("batch"),
      bStrides: strides("batch"),
      aRow: at("a.row", size),
      aColumn: at("a.column", size),
      bRow: at("b.row", size),
      bColumn: at("b.column", size),
      a: at("a.values", reals(span("batch", "aStrides", product("m", "k")))),
      b: at("b.values", reals(span("batch", "bStrides", product("k", "n")))),
      ...epilogue(["n"], ["loops_size(batch)", "m", "n"]),
      c: reals("loops_size(batch)", "m", "n"),
    },
    {
      // Each factor is dense, by rows or by columns.
      requires: [
        "(aRow == k && aColumn == 1) || (aRow == 1 && aColumn == m)",
        "(bRow == n && bColumn == 1) || (bRow == 1 && bColumn == k)",
      ],
      needs({ m, n, k, aColumn, bRow }) {
        const isThin = aColumn === 1 && bRow === 1 && sizes.isThin(m, n);
        return {
          parts: isThin ? [] : ["STEPPED_TILES"],
          // A short sum takes the tiles too, if another step has brought them in.
          scratch: ({ lanes, panel, realBytes }) =>
            isThin && sizes.isLongSum(k, lanes)
              ? 0
              : reserved(0, sizes.productScratch(m, n, k, panel) * realBytes),
        };
      },
    },
  ),

  packedLinear: describe(
    "packed.c",
    {
      ...factorSizes,
      width: panelWidth,
      x: reals("m", "k"),
      weight: reals("round_up(n, width)", "k"),
      ...epilogue(["n"], ["m", "n"]),
      y: reals("m", "n"),
    },
    { requires: ["width % LANES == 0"], needs: () => ({ parts: ["STEPPED_TILES"] }) },
  ),

  packWeight: describe("packed.c", {
    n: size,
    k: size,
    width: panelWidth,
    count: size,
    first: integer(0, "count - ceil_div(n, width)"),
    transposed: flag,
    weight: reals("n", "k"),
    panels: reals("count", "k", "width"),
  }),

  conv: describe(
    "conv.c",
    {
      ...convShape,
      x: reals(...convInput),
      weight: convWeight,
      ...epilogue(["groups", "outChannels"], convOutput),
      y: reals(...convOutput),
    },
    {
      needs(shape) {
        const { groups, inChannels, outChannels, rows, columns } = shape;
        const needs = convNeeds(shape, false);
        const isPlain = [rows, columns].every(({ taps, stride }) => taps === 3 && stride === 1);
        if (!isPlain || groups > 1 || !allowsWinograd()) return needs;
        // An estimate: 36 points for each filter, and for 64 tiles each way. With too little, the
        // kernel takes the plain sum.
        const points = inChannels * roundUp(outChannels, 64) + 64 * (inChannels + 2 * 64);
        return { ...needs, winogradScratch: 4 * 36 * points };
      },
    },
  ),

  convGradInput: describe(
    "conv.c",
    { ...convShape, dy: reals(...convOutput), weight: convWeight, dx: reals(...convInput) },
    { needs: (shape) => convNeeds(shape, true) },
  ),

  convGradWeight: describe("conv_weight.c", {
    ...convShape,
    dy: reals(...convOutput),
    x: reals(...convInput),
    dweight: convWeight,
  }),

  int8Linear: describe(
    "int8_linear.c",
    { ...factorSizes, ...int8Operands(["m", "k"], ["n", "k"], ["m", "n"]) },
    {
      requires: [`k <= ${MAX_INT8_DEPTH}`],
      needs: ({ m, k }) => ({
        scratch: ({ lanes }) => reserved(m * sizes.int8RowBytes(k, lanes), 0),
      }),
    },
  ),

  int8Conv: describe(
    "int8_conv.c",
    { ...convShape, ...int8Operands(convInput, ["outChannels", ...filter], convOutput) },
    {
      requires: ["groups == 1 && outChannels > 0", `${product(...filter)} <= ${MAX_INT8_DEPTH}`],
      needs: ({ inChannels, rows: y, columns: x }) => ({
        scratch({ lanes }) {
          const pairs = Math.ceil(inChannels / 2);
          const depth = pairs * y.taps * x.taps;
          const height = sizes.int8PlaneHeight(y.output, y.taps, y.stride, y.dilation);
          const width = sizes.int8PlaneWidth(x.output, x.taps, x.stride, x.dilation, lanes);
          const planes = sizes.int8PlaneBytes(depth, pairs * height * x.stride * width);
          return reserved(planes, sizes.int8FilterBytes(depth));
        },
      }),
    },
  ),

  maxPool: describe(
    "pool.c",
    {
      planes: size,
      ...windows,
      input: reals("planes", "rows.input", "columns.input"),
      output: reals("planes", "rows.output", "columns.output"),
      indices: optional(buffer(4, "planes", "rows.output", "columns.output")),
    },
    { requires: [`rows.input * columns.input <= ${MAX_POOLED_PLANE}`] },
  ),

  avgPool: describe(
    "pool.c",
    {
      gradient: flag,
      planes: size,
      height: size,
      width: size,
      outHeight: size,
      outWidth: size,
      rows: field("spans", "read_spans", "outHeight", "height"),
      columns: field("spans", "read_spans", "outWidth", "width"),
      from: reals(`gradient ? ${pooledPlanes} : ${wholePlanes}`),
      to: reals(`gradient ? ${wholePlanes} : ${pooledPlanes}`),
    },
    {
      needs: ({ width }) => ({
        scratch: ({ lanes, realBytes }) =>
          reserved(0, sizes.avgPoolScratch(width, lanes) * realBytes),
      }),
    },
  ),
};
