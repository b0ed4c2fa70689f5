// Running and tracing a model as it is deployed: in evaluation mode, and without gradients.

import { noGrad, type Scope } from "../../autograd";
import { withCleanup } from "../../kernels/base/cleanup";
import type { Graph } from "../graph/graph";
import { asFunction, type Traceable } from "./callable";
import { Recorder, type RecorderOptions } from "./recorder";
import { Signature } from "./signature";
import { graphOf, traceCall } from "./trace";
import { argumentsOf, type Examples } from "./tree";

/** `model` and the modules inside it. Anything but a module has none. */
export const modulesIn = (model: unknown): (Scope & { training: boolean })[] =>
  [...((model as Partial<Scope> | undefined)?.scopePaths?.().keys() ?? [])] as never;

/** Runs `work` without gradients and with `model` in evaluation mode, and restores each module's mode. */
export function inEvaluationMode<Result>(model: unknown, work: () => Result): Result {
  const inTraining = modulesIn(model).filter(({ training }) => training);
  for (const module of inTraining) module.training = false;
  return withCleanup(
    () => noGrad(work),
    () => inTraining.forEach((module) => (module.training = true)),
  );
}

export interface Inference {
  readonly graph: Graph;
  readonly signature: Signature;
}

/** Traces a module in evaluation mode, or a function with its modules in the mode that they are in. */
export function traceInference(
  owner: string,
  model: Traceable,
  examples: Examples,
  options?: RecorderOptions,
): Inference {
  const fn = asFunction(owner, model as Traceable<unknown[]>);
  const args = argumentsOf(owner, examples);
  const traced = inEvaluationMode(model, () =>
    traceCall(fn, args, { owner }, new Recorder(options)),
  );
  return { graph: graphOf(traced, false), signature: new Signature(args, traced.result) };
}
