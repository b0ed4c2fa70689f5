// The commands that reduce, scan or sort along a dimension, or that normalise by a reduction.

import { reserved } from "./arithmetic";
import {
  buffer,
  choice,
  describe,
  dtype,
  flag,
  func,
  integer,
  integerDtype,
  loops,
  number,
  optional,
  positive,
  product,
  reals,
  size,
  span,
  strides,
  when,
  within,
} from "./fields";
import * as sizes from "./sizes";

const lines = { outer: size, length: positive, inner: size };
const allLines = reals("outer", "length", "inner");
const channelNorm = within("norm", { batch: size, channels: size, area: size, eps: number });
const [images, perChannel] = [reals("batch", "channels", "area"), reals("channels")];
// Outputs in training, so the struct does not have them as constants.
const statistic = buffer("sizeof(real)", "channels");
const rowNorm = { rows: size, length: size, eps: number };
const [allRows, perColumn] = [reals("rows", "length"), reals("length")];
const [allGroups, perGroupChannel] = [
  reals("batch", "groups", "channels", "area"),
  reals("groups", "channels"),
];

export const reductionCommands = {
  reduce: describe(
    "reduce.c",
    {
      reduction: choice({
        sum: "GS_SUM",
        mean: "GS_MEAN",
        prod: "GS_PROD",
        amax: "GS_MAX",
        amin: "GS_MIN",
      }),
      reduceWidth: flag,
      width: size,
      kept: loops(0),
      keptStrides: strides("kept"),
      reduced: loops(0),
      reducedStrides: strides("reduced"),
      x: reals(span("kept", "keptStrides", span("reduced", "reducedStrides", "width"))),
      y: reals("loops_size(kept)", "reduceWidth ? 1 : width"),
    },
    { requires: [`${product("loops_size(kept)", "loops_size(reduced)", "width")} >= 0`] },
  ),

  argExtreme: describe("reduce.c", {
    smallest: flag,
    ...lines,
    x: allLines,
    indices: buffer(8, "outer", "inner"),
  }),

  scan: describe("lines.c", { product: flag, ...lines, x: allLines, y: allLines }),

  argsort: describe(
    "lines.c",
    {
      descending: flag,
      dtype,
      outer: positive,
      length: positive,
      inner: positive,
      count: integer(1, "length"),
      x: buffer("size_of_dtype(dtype)", "outer", "length", "inner"),
      indices: buffer(8, "outer", "count", "inner"),
    },
    {
      needs: ({ length, count }) => ({
        takesAnyBuild: true,
        scratch: () => reserved(0, sizes.sortBytes(length, count)),
      }),
    },
  ),

  softmax: describe("softmax.c", {
    logarithm: flag,
    ...lines,
    length: size,
    dy: optional(allLines),
    from: allLines,
    to: allLines,
  }),

  crossEntropy: describe("softmax.c", {
    rows: size,
    classes: size,
    ignoreIndex: integer("GS_NOT_INTEGER + 1", "INT64_MAX"),
    labelType: integerDtype,
    dlosses: optional(reals("rows")),
    logits: reals("rows", "classes"),
    labels: buffer("size_of_dtype(labelType)", "rows"),
    result: reals("rows", "dlosses ? classes : 1"),
  }),

  batchNorm: describe("batch_norm.c", {
    ...channelNorm,
    training: flag,
    x: images,
    weight: perChannel,
    bias: perChannel,
    mean: statistic,
    variance: statistic,
    ...within("epilogue", { residual: optional(images), activation: func }),
    y: images,
  }),

  batchNormGrad: describe("batch_norm.c", {
    ...channelNorm,
    activation: func,
    dy: images,
    x: images,
    weight: perChannel,
    mean: perChannel,
    variance: perChannel,
    bias: when("activation != FN_cast", perChannel),
    dx: images,
    dweight: perChannel,
    dbias: perChannel,
  }),

  rowNorm: describe("row_norm.c", {
    ...rowNorm,
    before: func,
    after: func,
    x: allRows,
    weight: perColumn,
    bias: optional(perColumn),
    y: allRows,
  }),

  rowNormGrad: describe(
    "row_norm.c",
    {
      ...rowNorm,
      dy: allRows,
      x: allRows,
      weight: perColumn,
      dx: allRows,
      dweight: perColumn,
      dbias: optional(perColumn),
    },
    {
      needs: ({ rows, length }) => ({
        scratch: ({ realBytes }) =>
          reserved(
            sizes.normPartials(sizes.rowNormParts(rows, 1), length) * realBytes,
            sizes.rowNormScratch(length) * realBytes,
          ),
      }),
    },
  ),

  groupNorm: describe(
    "group_norm.c",
    {
      batch: size,
      groups: positive,
      channels: positive,
      area: positive,
      eps: number,
      dy: optional(allGroups),
      x: allGroups,
      weight: perGroupChannel,
      bias: when("!dy", perGroupChannel),
      y: when("!dy", allGroups),
      dx: when("dy", allGroups),
      dweight: when("dy", perGroupChannel),
      dbias: when("dy", perGroupChannel),
    },
    {
      needs: ({ batch, groups, channels, dy }) => ({
        scratch: ({ realBytes }) =>
          dy ? reserved(sizes.normPartials(batch, groups * channels) * realBytes, 0) : 0,
      }),
    },
  ),
};
