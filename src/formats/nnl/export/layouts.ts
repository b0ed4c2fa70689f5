// How the input and the output of a model lie in a file, where channels come last.

import type { Tensor } from "../../../../autograd";
import { GraphError } from "../../../../kernels/base/errors";
import { sizeOf, type Shape } from "../../../../kernels/base/shape";
import { isElementwise } from "../../../../passes/graph/ir";
import { isOp } from "../../../../passes/graph/operators";
import { layerOf, planeOf, Refusal, type Layer } from "./network";
import { channelsAt, inOrder, Signal } from "./signal";
import { translate, type Program, type Translated } from "./translate";
import { built, isRange } from "./views";

/** A network whose input and output hold the elements of the model's where these say. */
export interface Ends {
  readonly input: Signal;
  readonly output: Signal;
}

/** Whether the first thing that the model does with the axes of its input takes the last as channels. */
function takesChannelsLast({ nodes }: Program, shape: Shape): boolean {
  const keepsAxes = (op: string): boolean => isElementwise(op) || op === "clone" || op === "clamp";
  const first = nodes.find(({ op }) => !keepsAxes(op));
  if (isOp(first, "permute")) return first.attrs.dims[1] === shape.length - 1;
  const isProduct = ["linear", "matmul", "layerNorm", "rmsNorm"].includes(first?.op ?? "");
  return isProduct || (shape.length !== 4 && first?.op === "reshape");
}

/** The ways in which a file could take an input of `shape`, the most natural first. */
function* inputsFor(program: Program, shape: Shape): Generator<Signal> {
  const sample = shape.length > 1 ? shape.slice(1) : [sizeOf(shape)];
  const moved = (from: Shape): [Shape, Tensor] => [
    [...from.slice(2), from[1]],
    channelsAt(from, 1).reshape(shape),
  ];
  const layouts: [Shape, Tensor][] = [[sample, inOrder(shape)]];
  if (shape.length > 2) layouts.splice(takesChannelsLast(program, shape) ? 1 : 0, 0, moved(shape));
  // A model may first reshape its input into an image.
  const image = program.nodes.find(
    ({ op, outputs: [{ shape: to }] }) =>
      op === "reshape" && to.length > 2 && to[0] === 1 && sizeOf(to) === sizeOf(shape),
  );
  if (image) layouts.push(moved(image.outputs[0].shape));
  for (const [given, map] of layouts) {
    // Some layers take only images, and a sequence or a vector is one of height 1 in the same bytes.
    for (const declared of given.length < 3 ? [given, planeOf(given)] : [given]) {
      const layer = layerOf({ type: "Input", settings: { shape: declared } }, []);
      yield new Signal(Object.assign(layer, { origin: "input" }), map);
    }
  }
}

/** The output as it is if a layer holds it so, and else with its second axis last. */
function finished(y: Signal): Signal {
  const { shape, positions } = y;
  const inPlace = (layer: Layer): Signal => new Signal(layer, inOrder(shape));
  const isStored = isRange(positions, sizeOf(y.layer.shape));
  if (shape.length < 3) return inPlace(y.toVector());
  if (isStored) return inPlace(y.layer);
  const [first, last] = [1, shape.length - 1].map(
    (dim) => y.layer.shape.length > 1 && y.findView(dim),
  );
  if (first) return new Signal(built(first), channelsAt(shape, 1));
  if (last) return inPlace(built(last));
  const moved = y.moved((map) => map.movedim(1, -1));
  return new Signal(moved.toVector(), channelsAt(shape, 1));
}

/** The network for the first layout of the input that NNL can follow. */
export function networkOf(program: Program, shape: Shape): Ends {
  let best: Translated = { problems: [], failures: Infinity };
  for (const input of inputsFor(program, shape)) {
    let attempt = translate(program, input, best.failures);
    try {
      if (attempt.output) return { input, output: finished(attempt.output) };
      if (attempt.problems.length === 0)
        throw new Refusal("it does not follow from the input alone");
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const problems = [`"${program.output}" (the output): ${error.message}`];
      attempt = { problems, failures: attempt.failures || 1 };
    }
    if (attempt.failures < best.failures) best = attempt;
  }
  const lines = best.problems.map((problem) => `${problem.replace(/\p{Cc}/gu, " ")}.`);
  const count = `${lines.length} node${lines.length === 1 ? "" : "s"}`;
  throw new GraphError([`NNL cannot express ${count} of this model:`, ...lines].join("\n- "));
}

/** The values of a tensor of the model as the file has them. */
export function inFileOrder(values: Tensor, { layer, map }: Signal): Tensor {
  const flat = values.to("float32").flatten();
  return flat.scatter(0, map.flatten(), flat).reshape(layer.shape);
}

/** Whether the file has the elements in another order than the model. */
export function isReordered({ positions }: Signal): boolean {
  return !isRange(positions, positions.length);
}
