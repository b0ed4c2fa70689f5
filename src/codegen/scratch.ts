// Bounds on the bytes that kernels reserve on one thread. A kernel that asked for more would fail
// rather than overrun, and tests/interop/c-kernels.test.ts checks that none does.

import type { Axis } from "../../kernels/geometry/window";
import { ALIGNMENT } from "../../passes/plan/memory";
import { kernelConstant } from "./sources";
import type { Step, Widths } from "./step";

export type Scratch = (widths: Widths) => number;

/** The size of a `gs_int`. */
const INTEGER = 8;

export function roundUp(size: number, unit: number): number {
  return Math.ceil(size / unit) * unit;
}

/** One call of `reserve`. */
function reserved(shared: number, scratch: number): number {
  return roundUp(shared, ALIGNMENT) + roundUp(scratch, ALIGNMENT);
}

const tileRows = (): number => kernelConstant("tile.c", "TILE_ROWS");

/** As `product_scratch` in matmul.c. */
function productReals(rows: number, columns: number, depth: number, panel: number): number {
  const limit = (macro: string): number => kernelConstant("matmul.c", macro);
  const panels = roundUp(Math.min(columns, limit("BLOCK_COLUMNS")), panel);
  const strips = Math.min(Math.ceil(rows / tileRows()), limit("BLOCK_STRIPS")) * tileRows();
  return roundUp(Math.min(depth, limit("BLOCK_DEPTH")) * (panels + strips), 16);
}

/** `byRows` says whether both factors are contiguous along the sum, as dot products need. */
export function productNeeds(m: number, n: number, k: number, byRows: boolean): Partial<Step> {
  const isThin = byRows && Math.min(m, n) <= kernelConstant("matmul.c", "THIN");
  // A short sum takes the tiles too, if another step has brought them in.
  const scratch: Scratch = ({ lanes, panel, realBytes }) =>
    isThin && k >= 2 * lanes ? 0 : reserved(0, productReals(m, n, k, panel) * realBytes);
  return { scratch, parts: isThin ? [] : ["STEPPED_TILES"] };
}

/**
 * A convolution halves its blocks until they fit, so this is enough for a block of one tile's
 * width, with a copy for every tap.
 */
export function convScratch(channels: number, batch: number, y: Axis, x: Axis): Scratch {
  const depth = channels * y.taps * x.taps;
  // The gradient's convolution has the size of the input.
  const area = batch * Math.max(y.output * x.output, y.input * x.input);
  return ({ lanes, panel, realBytes }) => {
    // Small samples share a block that is two tiles wide. Vectors are slow with under 64 pixels.
    const block = Math.max(batch > 1 ? 2 * panel : panel, lanes > 1 ? 64 : 0);
    const pixels = roundUp(Math.min(block, area), lanes);
    const staged = roundUp(depth * (pixels + lanes) + lanes, 16);
    return reserved(2 * depth * INTEGER, (staged + tileRows() * pixels) * realBytes);
  };
}

export function int8LinearScratch(rows: number, depth: number): Scratch {
  return ({ lanes }) => reserved(2 * rows * roundUp(depth, 2 * lanes), 0);
}

export function int8ConvScratch(channels: number, y: Axis, x: Axis): Scratch {
  const pairs = Math.ceil(channels / 2);
  const depth = pairs * y.taps * x.taps;
  const height = (y.output - 1) * y.stride + (y.taps - 1) * y.dilation + 1;
  const width = x.output + Math.floor(((x.taps - 1) * x.dilation) / x.stride);
  const filters = kernelConstant("int8_conv.c", "INT8_FILTERS");
  return ({ lanes }) =>
    reserved(
      depth * INTEGER + 4 * pairs * height * x.stride * (width + lanes),
      4 * filters * depth,
    );
}

/** About what Winograd's method takes: 36 points for each filter, and for 64 tiles each way. */
export function winogradScratch(inputs: number, outputs: number): number {
  return 4 * 36 * (inputs * roundUp(outputs, 64) + 64 * (inputs + 2 * 64));
}

export function attentionScratch(
  sizes: { queries: number; keys: number; depth: number; value_depth: number },
  arrays: number,
): Scratch {
  const { queries, keys } = sizes;
  return ({ lanes, panel, realBytes }) => {
    const block = Math.min(
      roundUp(queries || 1, lanes),
      kernelConstant("attention.c", "QUERY_BLOCK"),
    );
    const width = Math.max(block, sizes.depth, sizes.value_depth);
    const packing = productReals(Math.max(keys, block), width, Math.max(keys, width), panel);
    return reserved(0, (packing + arrays * roundUp(keys * block, 16)) * realBytes);
  };
}

export function recurrentScratch(gates: number, size: number): Scratch {
  return ({ panel, realBytes }) =>
    reserved(
      gates * size * roundUp(size, panel) * realBytes,
      tileRows() * gates * panel * realBytes,
    );
}

export function avgPoolScratch(width: number): Scratch {
  return ({ lanes, realBytes }) => reserved(0, (width + lanes) * realBytes);
}

export function argsortScratch(length: number, count: number): Scratch {
  return () => reserved(0, 2 * Math.min(length, 2 * count + 32) * 2 * INTEGER);
}

export function groupNormGradScratch(batch: number, channels: number): Scratch {
  return ({ realBytes }) => reserved(2 * Math.max(batch - 1, 0) * channels * realBytes, 0);
}

export function rowNormGradScratch(rows: number, length: number): Scratch {
  return ({ realBytes }) =>
    reserved(2 * Math.floor(rows / 1024) * length * realBytes, 2 * length * realBytes);
}
