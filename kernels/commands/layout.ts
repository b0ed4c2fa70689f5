// The commands that move elements.

import {
  buffer,
  choice,
  describe,
  elementBytes,
  flag,
  integer,
  integerDtype,
  list,
  loops,
  MAX_SIZE,
  product,
  reals,
  size,
  when,
} from "./fields";

const anyBuild = { needs: () => ({ takesAnyBuild: true }) };
const offset = integer(`-${MAX_SIZE}`, MAX_SIZE);
const signedStrides = list("loops.rank", `-${MAX_SIZE}`, MAX_SIZE);
const [indexed, other] = ["length", "count"].map((middle) => product("outer", middle, "inner"));
const ring = reals("outer", "capacity", "inner");

export const layoutCommands = {
  fill: describe(
    "copy.c",
    {
      size: elementBytes,
      count: size,
      lowBits: integer(0, "UINT32_MAX"),
      highBits: integer(0, "UINT32_MAX"),
      to: buffer("size", "count"),
    },
    anyBuild,
  ),

  copy: describe(
    "copy.c",
    {
      size: elementBytes,
      loops: loops(1),
      fromOffset: offset,
      toOffset: offset,
      fromStrides: signedStrides,
      toStrides: signedStrides,
      from: buffer("size", "walk_end(command, loops, fromStrides, fromOffset)"),
      to: buffer("size", "walk_end(command, loops, toStrides, toOffset)"),
    },
    anyBuild,
  ),

  index: describe(
    "index.c",
    {
      mode: choice({ gather: "GS_GATHER", scatter: "GS_SCATTER", sum: "GS_SCATTER_SUM" }),
      bySlice: flag,
      size: elementBytes,
      indexType: integerDtype,
      outer: size,
      length: size,
      count: size,
      inner: size,
      index: buffer("size_of_dtype(indexType)", `bySlice ? count : ${other}`),
      base: when("mode == GS_SCATTER", buffer("size", indexed)),
      from: buffer("size", `mode == GS_GATHER ? ${indexed} : ${other}`),
      to: buffer("size", `mode == GS_GATHER ? ${other} : ${indexed}`),
    },
    {
      requires: ["mode != GS_SCATTER_SUM || size == sizeof(real)"],
      needs: ({ mode }) => ({ takesAnyBuild: mode !== "sum" }),
    },
  ),

  delay: describe("delay.c", {
    outer: size,
    steps: size,
    inner: size,
    capacity: integer("greatest(steps, 1)", "INT32_MAX"),
    length: integer(0, "capacity"),
    tapCount: size,
    lags: list("tapCount", 0, "capacity"),
    x: reals("outer", "steps", "inner"),
    ring,
    position: buffer(4, 1),
    taps: reals("outer", "tapCount", "length", "inner"),
    nextRing: ring,
    nextPosition: buffer(4, 1),
  }),
};
