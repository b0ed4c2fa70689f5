// Functions that see a tensor's gradient during a backward pass, and may replace it.

import { withCleanup } from "../../kernels/base/cleanup";
import { AutogradError } from "../../kernels/base/errors";
import { formatShape, sameShape } from "../../kernels/base/shape";
import { badShape, checkFunction, commonDType } from "../arguments/checks";
import { Tensor, type Edge } from "../tensor";
import { activeTracer, canRunEagerly, guard, type Tracer } from "../tracing";

/** What registering a hook returns. */
export interface RemovableHandle {
  /** Takes the hook off again. A second call does nothing. */
  remove(): void;
}

interface Hook {
  readonly run: (grad: Tensor) => unknown;
  /** The trace in which it was registered. */
  readonly tracer: Tracer | null;
}

/** A list is replaced and never changed, so a compiled function notices by its identity. */
const lists = new WeakMap<Edge | Tensor, readonly Hook[]>();
let isInUse = false;
let onlyOwnHooks = false;

/** A leaf keeps its hooks while it is frozen, which takes its edge. */
const keyOf = (edge: Edge): Edge | Tensor => (edge.node ? edge : (edge.owner ?? edge));

export function addGradientHook(tensor: Tensor, run: Hook["run"]): RemovableHandle {
  const hook = { run: checkFunction("registerHook", "the hook", run), tracer: activeTracer() };
  if (!tensor.edge) {
    throw new AutogradError("registerHook expects a tensor that requires a gradient.");
  }
  const isOutside = tensor.storage.hasValues && hook.tracer?.isConstant?.(tensor) === false;
  if (isOutside && !canRunEagerly("A parameter gets a hook.")) {
    throw new AutogradError(
      "registerHook inside a compiled function expects a tensor that the function made or was " +
        "given. Register a parameter's hook outside.",
    );
  }
  const key = keyOf(tensor.edge);
  lists.set(key, [...(lists.get(key) ?? []), hook]);
  isInUse = true;
  return {
    remove: () => {
      const rest = lists.get(key)?.filter((other) => other !== hook);
      if (rest?.length) lists.set(key, rest);
      else lists.delete(key);
    },
  };
}

/** The hooks of a leaf, as a value that changes whenever they do. */
export function leafHooks(tensor: Tensor): object | null {
  return (isInUse && lists.get(tensor)) || null;
}

/** Gives the tensor that stands for `leaf` in a trace the same hooks. */
export function shareHooks(leaf: Tensor, standIn: Tensor): void {
  const hooks = lists.get(leaf);
  if (hooks) lists.set(standIn, hooks);
}

/** Traces a backward pass without the hooks from outside the trace, which the caller's pass runs. */
export function withoutOuterHooks<Result>(fn: () => Result): Result {
  const previous = onlyOwnHooks;
  onlyOwnHooks = true;
  return withCleanup(fn, () => (onlyOwnHooks = previous));
}

/** Whether a backward pass has to look for hooks at all. */
export function mayHaveHooks(): boolean {
  return guard(() => isInUse);
}

/** The whole gradient of `edge`, as its hooks leave it. */
export function runGradientHooks(edge: Edge, grad: Tensor): Tensor {
  const key = keyOf(edge);
  const outlivesTrace = key instanceof Tensor && key.storage.hasValues;
  const hooks = outlivesTrace ? guard(() => lists.get(key)) : lists.get(key);
  for (const { run, tracer } of hooks ?? []) {
    if (onlyOwnHooks && tracer !== activeTracer()) continue;
    // The hook may keep what it is given and what it returns, so the pass shares neither.
    activeTracer()?.willCallBack?.();
    const given = grad.clone();
    const result = run(given);
    const next = result instanceof Tensor ? result : given;
    commonDType("registerHook", [grad, next]);
    if (!sameShape(next.shape, grad.shape)) {
      throw badShape("registerHook", `its hook to keep the shape ${formatShape(grad.shape)}`, next);
    }
    grad = next.clone();
  }
  return grad;
}
