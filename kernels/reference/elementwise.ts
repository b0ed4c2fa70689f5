// Elementwise kernels, alone and fused. Both run the same loops, over tiles of doubles.

import type { Kernel, Kernels, NdArray } from "../backend";
import type { DType, NumberArray } from "../base/dtype";
import { elementwiseFunctions, type ElementwiseFunction, type Program } from "../elementwise";
import type { Shape } from "../base/shape";
import type { NoAttrs } from "../signatures";
import { tabulate } from "./arrays";
import { expanded } from "./copy";
import { applyInt64 } from "./int64";
import { loopFor } from "./loops";

const tileLength = 1024;

/** Scratch that every call shares: one tile for each step of the longest program so far. */
const tiles: Float64Array[] = [];

/** A single value, or one for each element of `shape`. */
function operandValues(x: NdArray, shape: Shape): NumberArray {
  return (x.values.length === 1 ? x : expanded(x, shape)).values as NumberArray;
}

function load(tile: Float64Array, values: NumberArray, start: number, count: number): void {
  if (values.length === count) tile.set(values);
  else if (values.length > 1) tile.set(values.subarray(start, start + count));
  else if (start === 0) tile.fill(values[0], 0, count);
}

/** Leaves in `tile` what an array of `dtype` would hold. Integers wrap when they are stored. */
function round(tile: Float64Array, count: number, dtype: DType): void {
  if (dtype === "float32") for (let i = 0; i < count; i++) tile[i] = Math.fround(tile[i]);
  else if (dtype === "bool") for (let i = 0; i < count; i++) tile[i] = +(tile[i] !== 0);
}

function runProgram(
  { steps, results }: Program,
  inputs: readonly NdArray[],
  outputs: readonly NdArray[],
): void {
  const { shape, values } = outputs[0];
  const operands = inputs.map((x) => operandValues(x, shape));
  while (tiles.length < steps.length) tiles.push(new Float64Array(tileLength));

  for (let start = 0; start < values.length; start += tileLength) {
    const count = Math.min(tileLength, values.length - start);
    for (let position = 0; position < steps.length; position++) {
      const step = steps[position];
      const tile = tiles[position];
      if (step.op === "input") {
        load(tile, operands[step.index], start, count);
      } else if (step.op !== "constant") {
        const [a, b = a, c = a] = step.args;
        loopFor(step.op, step.dtype)(count, tile, tiles[a], tiles[b], tiles[c]);
        // Only the store reads the last step, and it rounds floats itself.
        if (position < steps.length - 1 || step.dtype === "bool") round(tile, count, step.dtype);
      } else if (start === 0) {
        round(tile.fill(step.value, 0, count), count, step.dtype);
      }
    }
    // Every input of this tile has been read by now, so an output may be one of them.
    for (let i = 0; i < outputs.length; i++) {
      (outputs[i].values as NumberArray).set(tiles[results[i]].subarray(0, count), start);
    }
  }
}

function singleStep(name: ElementwiseFunction): Kernel<NoAttrs> {
  return (inputs, outputs) => {
    const [y] = outputs;
    if (y.dtype === "int64" || inputs[0].dtype === "int64") return applyInt64(name, inputs, y);
    const loads = inputs.map(({ dtype }, index) => ({ op: "input" as const, dtype, index }));
    const step = { op: name, dtype: y.dtype, args: loads.map(({ index }) => index) };
    runProgram({ steps: [...loads, step], results: [loads.length] }, inputs, outputs);
  };
}

export const elementwiseKernels: Pick<Kernels, ElementwiseFunction | "fused"> = {
  ...tabulate(elementwiseFunctions, singleStep),
  fused: (inputs, outputs, { program }) => runProgram(program, inputs, outputs),
};
