// The backward pass: from the gradients of some tensors to the gradients of what made them.

import { AutogradError } from "../../kernels/base/errors";
import { formatShape, sameShape, sizeOf } from "../../kernels/base/shape";
import { watchGradient } from "./anomaly";
import {
  badArgument,
  badShape,
  checkBoolean,
  checkOptions,
  checkTensor,
  checkTensors,
} from "../arguments/checks";
import { onesLike, zerosLike } from "../functions/create";
import { mayHaveHooks, runGradientHooks } from "./gradient-hooks";
import { endStep } from "./pacing";
import { Recycler, withRecycler } from "./recycling";
import { nextStorageId, type Storage } from "../storage";
import { edgeOf, isGradEnabled, withGradMode } from "./tape";
import { Tensor, type Edge, type TapeNode } from "../tensor";
import { activeTracer } from "../tracing";

export interface BackwardOptions {
  /** Keeps the recorded operations for another backward pass. Defaults to `createGraph`. */
  readonly retainGraph?: boolean;
  /** Records the backward pass itself, so that the gradients can be differentiated. */
  readonly createGraph?: boolean;
}

export interface GradOptions extends BackwardOptions {
  /** The gradient of each output, of its shape. An output with one element needs none. */
  readonly gradOutputs?: Tensor | readonly (Tensor | undefined)[];
  /** Gives zeros, instead of an error, for an input that the outputs do not depend on. */
  readonly allowUnused?: boolean;
}

type Seed = readonly [edge: Edge, grad: Tensor];

/** The nodes that lead from `roots` to a wanted edge, latest first. */
function nodesBetween(roots: readonly Edge[], isWanted: (edge: Edge) => boolean): Set<TapeNode> {
  const reached = new Set(roots.flatMap(({ node }) => node ?? []));
  // A set visits what is added to it during iteration, so this needs no recursion.
  for (const node of reached) {
    for (const edge of node.inputs) if (edge?.node) reached.add(edge.node);
  }
  const useful = new Set<TapeNode>();
  const matters = (edge: Edge | null): boolean =>
    edge !== null && (isWanted(edge) || (edge.node !== null && useful.has(edge.node)));
  for (const node of [...reached].sort((a, b) => a.id - b.id)) {
    if (node.inputs.some(matters)) useful.add(node);
  }
  return new Set([...useful].reverse());
}

/** Walks the tape, and returns the gradient of each wanted edge that it reaches. */
function walk(
  seeds: readonly Seed[],
  isWanted: (edge: Edge) => boolean,
  retainGraph: boolean,
): Map<Edge, Tensor> {
  const grads = new Map<Edge, Tensor>();
  // A recorded or traced gradient outlives the pass.
  const recycler = isGradEnabled() || activeTracer() ? undefined : new Recycler();
  const send = (edge: Edge, grad: Tensor): void => {
    const fitted = grad.sumToSize(edge.shape).to(edge.dtype);
    const earlier = grads.get(edge);
    const total = earlier?.add(fitted) ?? fitted;
    grads.set(edge, total);
    recycler?.hold(total, 1);
    if (earlier) recycler?.hold(earlier, -1);
  };
  const hasHooks = mayHaveHooks();
  /** The gradient of an edge, once nothing more will be sent to it. */
  const complete = (edge: Edge): Tensor | undefined => {
    const sum = grads.get(edge);
    if (!sum || !hasHooks) return sum;
    const hooked = runGradientHooks(edge, sum);
    grads.set(edge, hooked);
    if (hooked !== sum) recycler?.hold(sum, -1);
    return hooked;
  };
  const take = (edge: Edge | null): Tensor | null => {
    const grad = edge && complete(edge);
    if (grad && !isWanted(edge)) {
      grads.delete(edge);
      recycler?.hold(grad, -1);
    }
    return grad ?? null;
  };

  for (const [edge, grad] of seeds) send(edge, grad);
  const roots = seeds.map(([edge]) => edge);
  const nodes = nodesBetween(roots, isWanted);
  const passBack = (node: TapeNode, incoming: readonly (Tensor | null)[]): void => {
    const { backward: gradientsFrom } = node;
    if (!gradientsFrom) throw alreadyFreed(node);
    watchGradient(node, () => gradientsFrom(incoming)).forEach((lazy, i) => {
      const edge = node.inputs[i];
      if (lazy && edge && (isWanted(edge) || (edge.node && nodes.has(edge.node)))) {
        send(edge, watchGradient(node, lazy));
      }
    });
  };
  for (const node of nodes) {
    const incoming = node.outputs.map(take);
    if (incoming.every((grad) => grad === null)) continue;
    if (recycler && node.isOperator) {
      withRecycler(recycler, () => passBack(node, incoming));
    } else {
      for (const grad of incoming) if (grad) recycler?.abandon(grad);
      passBack(node, incoming);
    }
    recycler?.collect();
    if (!retainGraph && !node.reusable) node.backward = null;
  }
  for (const edge of hasHooks ? grads.keys() : []) {
    if (isWanted(edge) && !(edge.node && nodes.has(edge.node))) complete(edge);
  }
  if (recycler) endStep();
  return grads;
}

function alreadyFreed(node: TapeNode): Error {
  return new AutogradError(
    `The graph at ${node.name} was freed by an earlier backward pass. To go through it a second ` +
      "time, pass { retainGraph: true } to the first; to carry a value into the next step, detach() it.",
  );
}

function seedOf(owner: string, output: Tensor, grad: Tensor | undefined): Seed {
  const edge = edgeOf(owner, output);
  if (!edge) {
    throw new AutogradError(
      `${owner} expects a tensor that requires a gradient. This one was computed inside noGrad, ` +
        "detached, or made only from tensors without requiresGrad.",
    );
  }
  if (grad === undefined) {
    if (sizeOf(output.shape) === 1) return [edge, onesLike(output)];
    throw badShape(owner, "a scalar, or else a gradient to start from", output);
  }
  if (sameShape(checkTensor(owner, "the gradient", grad).shape, output.shape)) {
    return [edge, grad];
  }
  throw badShape(owner, `a gradient of shape ${formatShape(output.shape)}`, grad);
}

function readModes(owner: string, options: BackwardOptions): Required<BackwardOptions> {
  const { createGraph = false, retainGraph = createGraph } = options;
  return {
    createGraph: checkBoolean(owner, "createGraph", createGraph),
    retainGraph: checkBoolean(owner, "retainGraph", retainGraph),
  };
}

/**
 * Gives each gradient storage of its own, copying only those that something else may hold: the
 * caller, another gradient, or the graph that `createGraph` records.
 */
function unsharer(createGraph: boolean): (grad: Tensor) => Tensor {
  const firstNewId = nextStorageId();
  const given = new Set<Storage>();
  return (grad) => {
    const shared = createGraph || grad.storage.id < firstNewId || given.has(grad.storage);
    given.add(grad.storage);
    return shared ? grad.clone() : grad.contiguous();
  };
}

/** Adds the gradient of `output` to the `.grad` of every leaf that it depends on. */
export function backward(
  output: Tensor,
  gradient: Tensor | undefined,
  options: BackwardOptions,
): void {
  const { createGraph, retainGraph } = readModes("backward", options);
  withGradMode(createGraph, () => {
    const unshare = unsharer(createGraph);
    const isWanted = ({ owner }: Edge): boolean => owner !== null && owner.edge !== null;
    const grads = walk([seedOf("backward", output, gradient)], isWanted, retainGraph);
    // All are unshared before any is added, since the seed may be one of the `.grad`s that change.
    const arrivals = [...grads].flatMap(([edge, grad]) => {
      if (!edge.owner || !isWanted(edge)) return [];
      // A retained gradient is that of the present values, which the tape must still explain.
      if (edge.node) edgeOf("retainGrad", edge.owner);
      return { owner: edge.owner, grad: unshare(grad) };
    });
    for (const { owner, grad } of arrivals) {
      const held = owner.grad;
      if (!held) owner.grad = grad;
      else if (createGraph || held.requiresGrad) owner.grad = held.add(grad);
      else held.add_(grad);
    }
  });
}

/**
 * The gradient of `outputs` (of their sum, if there are several) with respect to each of `inputs`.
 * It leaves every `.grad` alone.
 *
 * @returns One tensor for each input, of that input's shape.
 */
export function grad(
  outputs: Tensor | readonly Tensor[],
  inputs: Tensor | readonly Tensor[],
  options: GradOptions = {},
): Tensor[] {
  checkOptions("grad", options, ["gradOutputs", "retainGraph", "createGraph", "allowUnused"]);
  const { createGraph, retainGraph } = readModes("grad", options);
  const allowUnused = checkBoolean("grad", "allowUnused", options.allowUnused ?? false);
  const roots = checkTensors("grad", listOf(outputs));
  const targets = checkTensors("grad", listOf(inputs));
  const edges = targets.map((target, i) => {
    const edge = edgeOf("grad", target);
    if (edge) return edge;
    throw new AutogradError(`grad: input ${i} does not require a gradient. Set its requiresGrad.`);
  });
  const gradOutputs = listOf(options.gradOutputs ?? roots.map(() => undefined));
  if (!Array.isArray(gradOutputs) || gradOutputs.length !== roots.length) {
    const expected = `gradOutputs to hold a tensor for each of the ${roots.length} outputs`;
    throw badArgument("grad", expected, options.gradOutputs);
  }

  return withGradMode(createGraph, () => {
    const unshare = unsharer(createGraph);
    const seeds = roots.map((output, i) => seedOf("grad", output, gradOutputs[i]));
    const wanted = new Set(edges);
    const grads = walk(seeds, (edge) => wanted.has(edge), retainGraph);
    return edges.map((edge, i) => {
      const found = grads.get(edge);
      if (found) return unshare(found);
      if (allowUnused) return zerosLike(targets[i]);
      throw new AutogradError(
        `grad: the output does not depend on input ${i}. Pass { allowUnused: true } to get zeros.`,
      );
    });
  });
}

export function listOf<Item>(items: Tensor | readonly Item[]): readonly (Tensor | Item)[] {
  return items instanceof Tensor ? [items] : items;
}
