// Cases for the recurrent kernels.

import type { NdArray } from "../../../kernels/backend";
import { cellSizes } from "../../../kernels/geometry/recurrent";
import { cells, type RecurrentAttrs } from "../../../kernels/signatures";
import { magnitudes, runReference, ulpsOfSum, type Case, type Generators } from "../case";
import type { Draw } from "../draw";

function forwardCase(draw: Draw): Case<RecurrentAttrs> {
  const dtype = draw.dtype();
  const attrs = { cell: draw.pick(cells), reverse: draw.bool() };
  const [steps, batch] = [draw.int(1, 4), draw.orEmpty(draw.size(draw.isLarge ? 17 : 7))];
  const size = draw.isLarge ? draw.pick([65, 129, 200]) : draw.size(33);
  const { gates, saved } = cellSizes[attrs.cell];
  const unit = (...shape: number[]) => draw.between(shape, dtype, -1, 1);
  const states = Array.from({ length: attrs.cell === "lstm" ? 2 : 1 }, () => unit(batch, size));
  // Weights this small do not amplify an error from one step to the next.
  const weight = draw.between([gates * size, size], dtype, -1 / size, 1 / size);
  const shapes = [
    [steps, batch, size],
    ...states.slice(1).map(({ shape }) => shape),
    [steps, batch, saved * size],
  ];
  const slack = (expected: readonly NdArray[]) =>
    expected.map((output) =>
      magnitudes(output).values.map((value) => 2 * steps * ulpsOfSum(size) * (1 + value)),
    );
  return {
    dtype,
    attrs,
    inputs: [unit(steps, batch, gates * size), weight, unit(gates * size), ...states],
    outputs: shapes.map((shape) => ({ shape, dtype })),
    slack,
  };
}

export const recurrentCases: Generators<"recurrent" | "recurrentGrad"> = {
  recurrent: forwardCase,
  recurrentGrad(draw) {
    const forward = forwardCase(draw);
    const { dtype, attrs } = forward;
    const [gates, weight, , h0, c0] = forward.inputs;
    const results = runReference("recurrent", forward.inputs, forward.outputs, attrs);
    const gradientOf = ({ shape }: NdArray) => draw.between(shape, dtype, -1, 1);
    return {
      ...forward,
      inputs: [
        gradientOf(results[0]),
        results[0],
        results[results.length - 1],
        weight,
        h0,
        ...(c0 ? [c0, gradientOf(c0)] : []),
      ],
      outputs: [gates, h0, ...(c0 ? [c0] : attrs.cell === "gru" ? [gates] : [])],
    };
  },
};
