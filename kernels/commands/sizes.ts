// The sizes of the kernels' blocks and scratch. scripts/generate-commands.js copies this file into C
// line by line, so it holds only constants and functions of integers, and never divides with a slash.

import { ceilDiv, floorDiv, greatest, least, roundUp } from "./arithmetic";

// A size counts reals, unless its name says bytes.

export const TILE_ROWS = 6;
export const BLOCK_DEPTH = 384;
// The rows of A that stay in cache, and the columns of B that are kept packed for all such bands.
export const BAND_ROWS = 144;
export const SLAB_COLUMNS = 512;
export const WIDEST_PANEL = 64;
export const QUERY_BLOCK = 64;
export const KEY_RUN = 96;
export const INT8_FILTERS = 4;

// A block of B is as large as the widest panel at full depth.
export function blockColumns(depth: number): number {
  return WIDEST_PANEL * least(4, greatest(1, floorDiv(BLOCK_DEPTH, greatest(depth, 1))));
}
export function bandScratch(rows: number, depth: number): number {
  return roundUp(least(depth, BLOCK_DEPTH) * roundUp(least(rows, BAND_ROWS), TILE_ROWS), 16);
}
// What packing takes in a product of at most these sizes.
export function productScratch(
  rows: number,
  columns: number,
  depth: number,
  panel: number,
): number {
  const slab = least(depth, BLOCK_DEPTH) * roundUp(least(columns, SLAB_COLUMNS), panel);
  const kept = rows > BAND_ROWS ? slab : least(slab, WIDEST_PANEL * BLOCK_DEPTH);
  return bandScratch(rows, depth) + roundUp(kept, 16);
}

// A thin product with a long sum is quicker as dot products, which pack nothing.
export function isThin(rows: number, columns: number): boolean {
  return least(rows, columns) <= 3;
}
export function isLongSum(depth: number, lanes: number): boolean {
  return depth >= 2 * lanes;
}

// A convolution shares two numbers for each tap, and where the taps of each phase start.
export function convTableBytes(taps: number, phases: number): number {
  return 8 * (2 * taps + phases + 1);
}
// The filters that a transposed convolution packs at once: enough to read whole cache lines.
export function packedFilters(filters: number, taps: number): number {
  return least(roundUp(ceilDiv(48, taps), TILE_ROWS), filters);
}
// Up to this many pixels after the last whole vector are quicker as dot products.
export function maxStrays(depth: number, lanes: number): number {
  return depth >= 8 * lanes ? floorDiv(5 * lanes, 16) : 0;
}

// Quantized inputs have 16 bits, and each lane holds a pair of them.
export function int8RowBytes(depth: number, lanes: number): number {
  return 2 * roundUp(depth, 2 * lanes);
}
export function int8PlaneHeight(output: number, taps: number, stride: number, gap: number): number {
  return (output - 1) * stride + (taps - 1) * gap + 1;
}
export function int8PlaneWidth(
  output: number,
  taps: number,
  stride: number,
  gap: number,
  lanes: number,
): number {
  return output + floorDiv((taps - 1) * gap, stride) + lanes;
}
// The planes come after an offset for each term of the sum.
export function int8PlaneBytes(depth: number, pairs: number): number {
  return 8 * depth + 4 * pairs;
}
export function int8FilterBytes(depth: number): number {
  return 4 * INT8_FILTERS * depth;
}

export function avgPoolScratch(width: number, lanes: number): number {
  return width + lanes;
}

// Candidates gather until there are this many. They are then sorted, and only `count` stay.
export function sortCapacity(length: number, count: number): number {
  return least(length, 2 * count + 32);
}
// Merging takes two lists of them, each with a key and an index of 64 bits.
export function sortBytes(length: number, count: number): number {
  return 2 * 16 * sortCapacity(length, count);
}

// Every part of a norm's gradient but the first has sums of its own for the weight and the bias.
export function normPartials(parts: number, length: number): number {
  return 2 * greatest(parts - 1, 0) * length;
}
// Parts of at most 1024 rows also keep the rounding errors of the sums small.
export function rowNormParts(rows: number, threads: number): number {
  return roundUp(ceilDiv(rows + 1, 1024), threads);
}
export function rowNormScratch(length: number): number {
  return 2 * length;
}

// Queries too few to fill a vector go one at a time, with the lanes along their keys. With few
// keys, short blocks skip more of a causal square.
export function queryBlockSize(
  queries: number,
  keys: number,
  causal: boolean,
  lanes: number,
): number {
  if (4 * queries <= lanes) return 1;
  return least(roundUp(queries, lanes), floorDiv(QUERY_BLOCK, causal && keys <= 256 ? 2 : 1));
}
export function scoreReals(keys: number, block: number): number {
  return roundUp(keys * block, 16);
}
// Keys or values are copied into whole vectors, unless they fill those and a single query reads them.
export function packedTokenReals(
  keys: number,
  width: number,
  block: number,
  lanes: number,
): number {
  const padded = roundUp(width, lanes);
  return block > 1 || padded > width ? roundUp(keys * padded, 16) : 0;
}
export function packedQueryReals(block: number, depth: number, valueDepth: number): number {
  return block * roundUp(greatest(depth, valueDepth), 16);
}
// A gradient and dropout each add one to the `arrays` of scores.
export function attentionReals(
  keys: number,
  block: number,
  depth: number,
  valueDepth: number,
  arrays: number,
  lanes: number,
): number {
  const k = packedTokenReals(keys, depth, block, lanes);
  const v = packedTokenReals(keys, valueDepth, block, lanes);
  return k + v + packedQueryReals(block, depth, valueDepth) + arrays * scoreReals(keys, block);
}
// For each block of queries, four integers say which keys its mask leaves it.
export function keyRangeBytes(queries: number, block: number, mask: boolean): number {
  return mask && block > 1 ? 4 * 8 * ceilDiv(queries, block) : 0;
}

// A recurrent layer shares its packed weight, and a thread has one strip of the gates.
export function recurrentPanels(gates: number, size: number, panel: number): number {
  return gates * size * roundUp(size, panel);
}
export function recurrentScratch(gates: number, panel: number): number {
  return TILE_ROWS * gates * panel;
}
