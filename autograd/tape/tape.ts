// Recording operations, so that a backward pass can walk them.

import { withCleanup } from "../../kernels/base/cleanup";
import { isFloat } from "../../kernels/base/dtype";
import { ArgumentError, AutogradError } from "../../kernels/base/errors";
import { formatShape } from "../../kernels/base/shape";
import { checkFunction, kindOf } from "../arguments/checks";
import type { Op } from "../op";
import { activeScopes, withScopes } from "../scope";
import { Tensor, type Edge, type TapeNode } from "../tensor";
import { activeTracer } from "../tracing";
import { discarded, saveForBackward } from "./saved";

type Backward = NonNullable<TapeNode["backward"]>;

let gradEnabled = true;
let nodeCount = 0;

/** Whether operators are being recorded, as they are outside {@link noGrad}. */
export function isGradEnabled(): boolean {
  return gradEnabled;
}

export function withGradMode<Result>(enabled: boolean, fn: () => Result): Result {
  const previous = gradEnabled;
  gradEnabled = enabled;
  return withCleanup(fn, () => (gradEnabled = previous));
}

function runInMode<Result>(owner: string, enabled: boolean, fn: () => Result): Result {
  const result = withGradMode(enabled, checkFunction(owner, "its argument", fn));
  if (kindOf(result) !== "Promise") return result;
  throw new ArgumentError(
    `${owner} expects a synchronous function, got one that returned a promise. ` +
      `It would end at the first await: await outside, and call ${owner} inside.`,
  );
}

/** Runs `fn` without recording for gradients, and returns its result. */
export function noGrad<Result>(fn: () => Result): Result {
  return runInMode("noGrad", false, fn);
}

/** Runs `fn` with recording on, even inside {@link noGrad}, and returns its result. */
export function enableGrad<Result>(fn: () => Result): Result {
  return runInMode("enableGrad", true, fn);
}

/**
 * Whether the tape recorded an in-place write to this tensor's memory through another tensor, such
 * as a reshape, so that this tensor's history no longer explains its values.
 *
 * If this tensor needs no gradient, only a write that made the other tensor need one counts. Where
 * the other needed one already, this one came from `detach()`, and is meant to have no history.
 */
function isOutdated({ edge, rewrites, storage }: Tensor): boolean {
  return rewrites < (edge ? storage.rewrites : storage.joinedTapeAt);
}

export function isRecording(inputs: readonly Tensor[]): boolean {
  return gradEnabled && inputs.some((input) => input.edge !== null || isOutdated(input));
}

/** Where the gradient of `tensor` goes. Throws if it was overwritten through another tensor. */
export function edgeOf(name: string, tensor: Tensor): Edge | null {
  if (!isOutdated(tensor)) return tensor.edge;
  throw new AutogradError(
    `${name}: an input of shape ${formatShape(tensor.shape)} was changed in place through a ` +
      "tensor that shares its memory, such as a reshape, so its gradient is unknown. Use the " +
      "tensor that was changed, or clone() first.",
  );
}

/** Makes `edge` the history of a tensor that was just overwritten. */
export function recordRewrite(target: Tensor, edge: Edge): void {
  const { storage, edge: old } = target;
  target.rewrites = ++storage.rewrites;
  target.edge = edge;
  if (!old) storage.joinedTapeAt = storage.rewrites;
  // After retainGrad(), `.grad` must receive the gradient of the new values, and not the old.
  else [edge.owner, old.owner] = [old.owner, null];
}

/** Puts a node on the tape, and gives each float tensor in `outputs` an edge to it. */
export function recordNode(
  name: string,
  inputs: readonly (Tensor | null)[],
  outputs: readonly Tensor[],
  backward: Backward,
  op?: Pick<Op, "view">,
): void {
  const node: TapeNode = {
    id: nodeCount++,
    name,
    inputs: inputs.map((input) => input && edgeOf(name, input)),
    outputs: [],
    reusable: op?.view ?? false,
    isOperator: op !== undefined,
    backward: activeTracer() ? inCurrentScope(backward) : backward,
  };
  for (const output of outputs) {
    const { shape, dtype } = output;
    output.edge = isFloat(dtype) ? { shape, dtype, node, owner: null } : null;
    node.outputs.push(output.edge);
  }
}

/** Lets a tracer name the nodes of a gradient after the layer that they belong to. */
function inCurrentScope(backward: Backward): Backward {
  const scopes = activeScopes();
  return (grads) =>
    withScopes(scopes, () => backward(grads)).map(
      (lazy) => lazy && (() => withScopes(scopes, lazy)),
    );
}

/** Stands in for tensors whose values the gradient does not read, so that those can be freed. */
function shapesOnly(tensors: readonly Tensor[]): () => Tensor[] {
  const placeholders = tensors.map((tensor) => new Tensor(discarded, tensor));
  return () => placeholders;
}

export function recordOp<Attrs>(
  op: Op<Attrs>,
  inputs: readonly Tensor[],
  outputs: readonly Tensor[],
  attrs: Attrs,
): void {
  const { name, grad, gradOfAll, reads } = op;
  if (!(grad ?? gradOfAll) || !isFloat(outputs[0].dtype)) return;
  const both = reads === "both";
  const before = both || reads === "inputs" ? saveForBackward(name, inputs) : shapesOnly(inputs);
  const after = both || reads === "outputs" ? saveForBackward(name, outputs) : shapesOnly(outputs);
  const backward: Backward = (grads) =>
    gradOfAll?.(grads, before(), after(), attrs) ??
    (grad && grads[0] ? grad(grads[0], before(), after(), attrs) : []);
  recordNode(name, inputs, outputs.slice(0, gradOfAll ? -1 : 1), backward, op);
}
