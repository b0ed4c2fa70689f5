// Elementwise kernels and optimizer updates, run tile by tile so that temporaries stay in cache.

import type { Kernel, Kernels, NdArray } from "../backend";
import { elementwiseFunctions, type ElementwiseFunction, type Program } from "../elementwise";
import { copyInto, tabulate } from "../reference/arrays";
import { expanded } from "../reference/copy";
import type { NoAttrs } from "../signatures";
import { download, float32Kernel, scoped, upload, valuesOf, type HeapArray } from "./heap";
import { add, apply, div, isAccelerated, mul, scalar, sub } from "./math";

const tileLength = 16384;

/** Below this, the calls that make up a chain of functions cost more than they save. */
const shortestUpdate = 4096;

function forEachTile(
  inputs: readonly NdArray[],
  outputs: readonly NdArray[],
  compute: (operands: HeapArray[]) => HeapArray[],
): void {
  const { shape, values } = outputs[0];
  const operands = inputs.map((x) => (x.values.length === 1 ? x : expanded(x, shape)));
  for (let start = 0; start < values.length; start += tileLength) {
    const end = Math.min(start + tileLength, values.length);
    const load = ({ values, dtype }: NdArray): HeapArray => {
      const tile = values.length <= tileLength ? values : values.subarray(start, end);
      return upload({ values: tile, dtype, shape: [tile.length] });
    };
    scoped(() =>
      compute(operands.map(load)).forEach((result, i) => {
        const tile = valuesOf(result);
        if (tile.length > 1) copyInto(outputs[i].values, tile, start);
        else (outputs[i].values as Float32Array).fill(Number(tile[0]), start, end);
      }),
    );
  }
}

function singleStep(name: ElementwiseFunction): Kernel<NoAttrs> {
  const whole = float32Kernel<NoAttrs>((inputs, [y]) =>
    download(y, apply(name, inputs.map(upload))),
  );
  return (inputs, outputs, attrs) => {
    if (outputs[0].dtype !== "float32") return false;
    const { length } = outputs[0].values;
    // Tiles would need the broadcast written out first.
    if (inputs.some(({ values }) => values.length > 1 && values.length < length)) {
      return whole(inputs, outputs, attrs);
    }
    forEachTile(inputs, outputs, (operands) => [apply(name, operands)]);
  };
}

function runSteps({ steps, results }: Program, operands: readonly HeapArray[]): HeapArray[] {
  const values: HeapArray[] = [];
  for (const step of steps) {
    if (step.op === "input") values.push(operands[step.index]);
    else if (step.op === "constant") values.push(scalar(step.value, step.dtype));
    else
      values.push(
        apply(
          step.op,
          step.args.map((position) => values[position]),
          step.dtype,
        ),
      );
  }
  return results.map((position) => values[position]);
}

function suitsUpdate({ dtype, values }: NdArray): boolean {
  return dtype === "float32" && values.length >= shortestUpdate;
}

export const elementwiseKernels = {
  ...tabulate(elementwiseFunctions.filter(isAccelerated), singleStep),

  fused(inputs, outputs, { program }) {
    const gains = program.steps.some(
      ({ op, dtype }) =>
        op !== "input" && op !== "constant" && dtype === "float32" && isAccelerated(op),
    );
    if (!gains) return false;
    forEachTile(inputs, outputs, (operands) => runSteps(program, operands));
  },

  sgd(inputs, outputs, { nesterov, maximize }) {
    if (!suitsUpdate(inputs[0])) return false;
    const [lr, weightDecay, momentum, dampening] = inputs[2].values as Float64Array;
    forEachTile(
      [inputs[0], inputs[1], ...inputs.slice(3)],
      outputs,
      ([parameter, grad, velocity]) => {
        let direction = maximize ? apply("neg", [grad]) : grad;
        if (weightDecay !== 0) direction = add(direction, mul(parameter, weightDecay));
        if (!velocity) return [sub(parameter, mul(direction, lr))];
        const newVelocity = add(mul(velocity, momentum), mul(direction, 1 - dampening));
        direction = nesterov ? add(direction, mul(newVelocity, momentum)) : newVelocity;
        return [sub(parameter, mul(direction, lr)), newVelocity];
      },
    );
  },

  adam(inputs, outputs, { decoupled, maximize }) {
    if (!suitsUpdate(inputs[0])) return false;
    const [lr, weightDecay, beta1, beta2, eps] = inputs[2].values as Float64Array;
    const step = Number(inputs[3].values[0]);
    const operands = [inputs[0], inputs[1], ...inputs.slice(4)];
    forEachTile(operands, outputs, ([parameter, grad, mean, square, maxSquare]) => {
      let direction = maximize ? apply("neg", [grad]) : grad;
      if (weightDecay !== 0 && decoupled) parameter = mul(parameter, 1 - lr * weightDecay);
      else if (weightDecay !== 0) direction = add(direction, mul(parameter, weightDecay));
      const newMean = add(mean, mul(sub(direction, mean), 1 - beta1));
      const newSquare = add(mul(square, beta2), mul(mul(direction, 1 - beta2), direction));
      const spread = maxSquare ? apply("maximum", [maxSquare, newSquare]) : newSquare;
      const denominator = add(mul(apply("sqrt", [spread]), 1 / Math.sqrt(1 - beta2 ** step)), eps);
      const change = div(mul(newMean, lr / (1 - beta1 ** step)), denominator);
      return [sub(parameter, change), newMean, newSquare, spread].slice(0, outputs.length);
    });
  },
} satisfies Partial<Kernels>;
