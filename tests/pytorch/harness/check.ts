// Holds one case to one of PyTorch's samples.

import { grad, nn, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { GradsmithError } from "../../../kernels/base/errors";
import { assertClose, exactly, type Tolerance } from "./compare";
import { copyOf, mapTensors, tensorsIn, type Sample } from "./fixture";
import { checkDerivatives } from "./gradients";
import type { Mode } from "./modes";

export type Case =
  /** A plain function of the sample's arguments. */
  | ((...args: never[]) => unknown)
  /** Builds a module, which takes the sample's state and is called on its arguments. */
  | { readonly layer: (...args: never[]) => nn.Module }
  /** Applies the mode itself, where it makes sense: to a training step, say. */
  | { readonly procedure: (mode: Mode, ...args: never[]) => unknown }
  /** A function whose result's shape depends on values, which compile() must refuse and explain. */
  | { readonly dynamic: (...args: never[]) => unknown };

function buildLayer(subject: Case, { layer }: Sample): nn.Module | undefined {
  if (!("layer" in subject)) return undefined;
  const args = mapTensors(layer.args, (x) => copyOf(x)) as never[];
  const module = subject.layer(...args).train(layer.training);
  if (layer.before) module.loadStateDict(Object.fromEntries(layer.before));
  return module;
}

/** The case as a function of the sample's tensors alone. */
function bind(subject: Case, sample: Sample, module: nn.Module | undefined, mode: Mode) {
  const argsWith = (inputs: Tensor[]) => mapTensors(sample.args, (_, at) => inputs[at]) as never[];
  if ("procedure" in subject) {
    return (...inputs: Tensor[]) => subject.procedure(mode, ...argsWith(inputs));
  }
  if ("dynamic" in subject) {
    return (...inputs: Tensor[]) => {
      const fn = (...given: Tensor[]) => subject.dynamic(...argsWith(given));
      const result = fn(...inputs);
      const wrapped = mode(fn);
      if (wrapped !== fn) assert.throws(() => wrapped(...inputs), /shape that depends on values/);
      return result;
    };
  }
  const fn = "layer" in subject ? module.forward : subject;
  return mode((...inputs: Tensor[]) => fn(...argsWith(inputs)));
}

function inputsOf(sample: Sample, convert = (x: Tensor) => copyOf(x)): Tensor[] {
  return tensorsIn(sample.args).map((x, i) => convert(x).requiresGrad_(sample.requiresGrad[i]));
}

const differentiable = (tree: unknown) => tensorsIn(tree).filter((x) => x.requiresGrad);

/** Compares the result, the gradients and, for a layer, the state afterwards. */
export async function checkSample(subject: Case, sample: Sample, mode: Mode, tolerance: Tolerance) {
  const inputs = inputsOf(sample);
  if (sample.error) {
    const call = () => bind(subject, sample, buildLayer(subject, sample), mode)(...inputs);
    const message = `expected one of our errors, where PyTorch says: ${sample.error}`;
    return assert.throws(call, (error) => error instanceof GradsmithError, message);
  }

  const module = buildLayer(subject, sample);
  const result = await bind(subject, sample, module, mode)(...inputs);
  assertClose(result, sample.result, "result", tolerance);
  const outputs = tensorsIn(result);
  const tracked = outputs.map((_, i) => Boolean(sample.seeds?.[i]));
  const flags = outputs.map((y) => y.requiresGrad);
  assertClose(flags, tracked, "requiresGrad");

  if (sample.grads) {
    const leaves = differentiable([inputs, module?.parameters()]);
    const gradOutputs = tensorsIn(sample.seeds);
    const grads = grad(differentiable(outputs), leaves, { gradOutputs, allowUnused: true });
    assertClose(grads, sample.grads, "gradient", tolerance);
  }
  assertClose(inputs, tensorsIn(sample.args), "input, afterwards", exactly);
  if (module) {
    const names = module.namedParameters().map(([name]) => name);
    assertClose(names, sample.layer.parameters, "namedParameters");
    assertClose(Object.entries(module.stateDict()), sample.layer.after, "stateDict", tolerance);
  }
}

/** Runs gradcheck in float64, up to the order at which the sample is smooth. */
export function gradcheckSample(subject: Case, sample: Sample): void {
  if (!sample.smoothness) return;
  const module = buildLayer(subject, sample)?.to("float64");
  const fn = bind(subject, sample, module, (plain) => plain);
  const inputs = inputsOf(sample, (x) => copyOf(x, x.dtype === "float32" ? "float64" : x.dtype));
  const parameters = module?.parameters() ?? [];
  const owners = (module?.modules() ?? []).flatMap((owner) =>
    Object.entries(owner).flatMap(([field, value]) =>
      parameters.includes(value) ? [{ owner, field, at: parameters.indexOf(value) }] : [],
    ),
  );
  const evaluate = (...leaves: Tensor[]) => {
    const args = inputs.map((x) => (x.requiresGrad ? leaves.shift() : x));
    // The remaining leaves stand in for the parameters.
    for (const { owner, field, at } of owners) owner[field] = leaves[at];
    return differentiable(fn(...args));
  };
  checkDerivatives(evaluate, differentiable([inputs, parameters]), sample.smoothness);
}
