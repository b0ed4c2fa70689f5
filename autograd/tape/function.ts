// Differentiable functions whose gradient the user writes.

import { ArgumentError, AutogradError } from "../../kernels/base/errors";
import { formatShape } from "../../kernels/base/shape";
import { listOf } from "./backward";
import { badArgument, checkFunction, checkTensor, describe } from "../arguments/checks";
import { zeros } from "../functions/create";
import { apply } from "../dispatch";
import { customGradient } from "../ops/layout";
import { broadcastsTo } from "../arguments/promote";
import { saveForBackward } from "./saved";
import { isRecording, recordNode, withGradMode } from "./tape";
import { Tensor, type LazyGradient } from "../tensor";
import { activeTracer } from "../tracing";

/** Carries what `backward` needs from `forward`. Set any property of your own on it. */
export class FunctionContext {
  [key: string]: unknown;
  /** @internal */
  kept: readonly Tensor[] = [];
  /** @internal */
  restore: () => Tensor[] = () => [];

  /** @param needsInputGrad Whether each argument of `forward` needs a gradient. */
  constructor(readonly needsInputGrad: readonly boolean[]) {}

  /** Keeps tensors for `backward`. Changing one in place before then is an error. */
  saveForBackward(...tensors: Tensor[]): void {
    this.kept = tensors.map((kept) => checkTensor("saveForBackward", "each argument", kept));
  }

  /** The tensors given to {@link saveForBackward}. */
  get savedTensors(): Tensor[] {
    return this.restore();
  }
}

interface FunctionClass<Args extends unknown[], Result> {
  readonly name: string;
  forward(context: FunctionContext, ...args: Args): Result;
  backward(context: FunctionContext, ...grads: Tensor[]): Tensor | readonly (Tensor | null)[];
}

function checkGradients(name: string, args: readonly unknown[], grads: unknown): LazyGradient[] {
  const list: unknown = grads instanceof Tensor ? [grads] : grads;
  const needed = args.findLastIndex((arg) => arg instanceof Tensor) + 1;
  if (!Array.isArray(list) || list.length < needed || list.length > args.length) {
    throw new AutogradError(
      `${name}.backward must return a gradient or null for each of the ${args.length} arguments ` +
        `of forward, got ${describe(grads)}.`,
    );
  }
  return list.map((grad: unknown, i) => {
    const input = args[i];
    if (grad === null || grad === undefined) return null;
    const isTensor = input instanceof Tensor;
    if (isTensor && grad instanceof Tensor && broadcastsTo(input.shape, grad.shape)) {
      // A copy, since it may become a `.grad` and be added to, while the user still holds it.
      return () => grad.clone();
    }
    const expected = isTensor ? `a gradient of shape ${formatShape(input.shape)}` : "null";
    throw new AutogradError(
      `${name}.backward must return ${expected} for argument ${i}, got ${describe(grad)}.`,
    );
  });
}

/**
 * Extend this with a static `forward(context, ...args)` and a static `backward(context, ...grads)`,
 * and call it through `apply`. `backward` gets a gradient for each output and returns one, or
 * `null`, for each argument.
 */
export abstract class DifferentiableFunction {
  /** Runs `forward`, and records `backward` as its gradient. */
  static apply<Args extends unknown[], Result extends Tensor | readonly Tensor[]>(
    this: FunctionClass<Args, Result>,
    ...args: Args
  ): Result {
    if (typeof this?.name !== "string") {
      throw new ArgumentError("apply needs its class. Call it as MyFunction.apply(...).");
    }
    const { name } = this;
    checkFunction(name, "a static forward", this.forward);
    const inputs = args.map((arg) => (arg instanceof Tensor ? arg : null));
    const context = new FunctionContext(inputs.map((input) => !!input && isRecording([input])));
    const result = withGradMode(false, () => this.forward(context, ...args));
    const raw = listOf<Tensor>(result);
    if (!Array.isArray(raw) || !raw.every((output) => output instanceof Tensor)) {
      throw badArgument(name, "forward to return a tensor or an array of tensors", result);
    }
    // `forward` may return an input, whose history and values must not follow those of the output.
    const isInput = ({ storage }: Tensor): boolean => inputs.some((x) => x?.storage === storage);
    const outputs = withGradMode(false, () =>
      raw.map((y) => apply(customGradient, [isInput(y) ? y.clone() : y], { name })),
    );

    if (context.needsInputGrad.includes(true)) {
      const asOutput = (kept: Tensor): Tensor =>
        inputs.includes(kept) ? kept : (outputs[raw.indexOf(kept)] ?? kept);
      context.restore = saveForBackward(name, context.kept.map(asOutput));
      recordNode(name, inputs, outputs, (grads) => {
        checkFunction(name, "a static backward", this.backward);
        activeTracer()?.willCallBack?.();
        // Copies, which `backward` may change: other nodes may share the originals.
        const given = outputs.map(
          ({ shape, dtype }, i) => grads[i]?.clone() ?? zeros(shape, { dtype }),
        );
        return checkGradients(name, args, this.backward(context, ...given));
      });
    }
    return (result instanceof Tensor ? outputs[0] : outputs) as
      Tensor | readonly Tensor[] as Result;
  }
}
