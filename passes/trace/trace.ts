// Running a function once under the recorder, to get its graph.

import { badArgument, checkOptions, kindOf, noGrad, type Tensor } from "../../autograd";
import { GraphError } from "../../kernels/base/errors";
import { asFunction, type Traceable } from "./callable";
import { Draft } from "../graph/draft";
import { checkNames } from "../graph/edit";
import { Graph } from "../graph/graph";
import type { Output } from "../graph/ir";
import { Recorder } from "./recorder";
import { argumentsOf, keyIn, mapResult, mapTensors, type Examples } from "./tree";

export interface TraceOptions {
  /** Defaults to `input`, `input_1` and so on, or the keys of an object of tensors. */
  readonly inputNames?: readonly string[];
  /** Defaults to `output`, `output_1` and so on, or the keys of an object of tensors. */
  readonly outputNames?: readonly string[];
}

/** A call that has been traced, and whose recorder can still go on. */
export interface Trace {
  readonly recorder: Recorder;
  readonly inputs: readonly Tensor[];
  /** What the function returned, with tensors that have no values. */
  readonly result: unknown;
  readonly results: readonly Tensor[];
  readonly outputs: readonly Output[];
}

/** Calls `fn` on stand-ins for the tensors in `args`, except for those that are `pinned`. */
export function traceCall(
  fn: (...args: unknown[]) => unknown,
  args: readonly unknown[],
  options: TraceOptions & { readonly owner?: string; readonly pinned?: readonly Tensor[] },
  recorder = new Recorder(),
): Trace {
  const inputs: Tensor[] = [];
  const standIns = mapTensors(args, (example, path) => {
    if (options.pinned?.includes(example)) return example;
    inputs.push(
      recorder.addInput(options.inputNames?.[inputs.length] ?? keyIn(path) ?? "input", example),
    );
    return inputs.at(-1);
  }) as unknown[];

  return recorder.during(() => {
    const result = fn(...standIns);
    if (kindOf(result) === "Promise") {
      const who = options.owner ? `${options.owner} expects` : "compile and trace expect";
      throw new GraphError(`${who} a synchronous function, got one that returned a promise.`);
    }
    const names = new Draft();
    const results: Tensor[] = [];
    const outputs: Output[] = [];
    mapResult(result, (tensor, path) => {
      const name = names.takeName(options.outputNames?.[results.length] ?? keyIn(path) ?? "output");
      results.push(tensor);
      outputs.push({ name, value: recorder.nameOf(tensor) });
    });
    return { recorder, inputs, result, results, outputs };
  });
}

/** Ends a trace. With `keepLocals`, the graph also writes back the tensors that the call made. */
export function graphOf({ recorder, outputs }: Trace, keepLocals: boolean): Graph {
  const writes = recorder.during(() => noGrad(() => recorder.finish(keepLocals)));
  const { sources, nodes } = recorder.draft;
  return new Graph({ sources: [...sources], prelude: [], nodes: [...nodes], outputs, ...writes });
}

/**
 * The graph of a function or a module, for inputs with the shapes and dtypes of `exampleInputs`. It
 * may be a whole training step. Tracing computes nothing, and changes no parameter.
 */
export function trace(
  target: Traceable,
  exampleInputs: Examples,
  options: TraceOptions = {},
): Graph {
  checkOptions("trace", options, ["inputNames", "outputNames"]);
  const args = argumentsOf("trace", exampleInputs);
  for (const [option, names] of Object.entries(options)) {
    if (names !== undefined) checkNames("trace", option, names);
  }
  const fn = asFunction("trace", target as Traceable<unknown[]>);
  const traced = traceCall(fn, args, options, new Recorder({ keepsParts: true }));
  const counts = { inputNames: traced.inputs.length, outputNames: traced.outputs.length };
  for (const [option, count] of Object.entries(counts)) {
    const names = options[option as keyof TraceOptions];
    if (names && names.length !== count) throw badArgument("trace", `${count} ${option}`, names);
  }
  return graphOf(traced, false);
}
