// Anomaly mode: every result is searched for NaN, to name the operator that made the first.

import { withCleanup } from "../../kernels/base/cleanup";
import { isFloat, type NumberArray } from "../../kernels/base/dtype";
import type { Program } from "../../kernels/elementwise";
import { ArgumentError, GradsmithError } from "../../kernels/base/errors";
import { formatShape } from "../../kernels/base/shape";
import { checkFunction, kindOf } from "../arguments/checks";
import { activeScopes, pathOf, type Scope } from "../scope";
import type { Storage } from "../storage";
import type { TapeNode, Tensor } from "../tensor";
import { activeTracer } from "../tracing";

/** A NaN or an infinity where training needs a number. */
export class AnomalyError extends GradsmithError {}

/** An operator, and the modules that were running when it was applied. */
interface Site {
  readonly name: string;
  readonly scopes: readonly Scope[];
}

let detecting = false;
/** Whether a gradient is being computed. Its formula may make a NaN and mask it again. */
let inGradient = false;
const sites = new WeakMap<TapeNode, Site>();
const firstInfinities = new WeakMap<Storage, Site>();

export function isDetectingAnomalies(): boolean {
  return detecting && !activeTracer();
}

/**
 * Runs `fn`, and throws as soon as an operator or its gradient gives a NaN, naming it and its layer.
 * Compiled functions run eagerly meanwhile. It is slow.
 */
export function detectAnomaly<Result>(fn: () => Result): Result {
  checkFunction("detectAnomaly", "its argument", fn);
  const previous = detecting;
  detecting = true;
  const result = withCleanup(fn, () => (detecting = previous));
  if (kindOf(result) !== "Promise") return result;
  throw new ArgumentError(
    "detectAnomaly expects a synchronous function. For fit, pass { detectAnomaly: true }.",
  );
}

/** The worst kind of value in a tensor. */
export function anomalyIn(tensor: Tensor): "NaN" | "infinity" | undefined {
  const { dtype, storage } = tensor;
  if (!isFloat(dtype) || !storage.hasValues) return undefined;
  const values = storage.values as NumberArray;
  let found: "infinity" | undefined;
  for (let i = 0; i < values.length; i++) {
    if (Number.isFinite(values[i])) continue;
    if (Number.isNaN(values[i])) return "NaN";
    found = "infinity";
  }
  return found;
}

function layerOf({ scopes }: Site): string {
  const path = pathOf(scopes);
  return (scopes.at(-1)?.constructor.name ?? "") + (path && ` "${path}"`);
}

const describeSite = (site: Site): string =>
  site.scopes.length > 0 ? `${site.name} in ${layerOf(site)}` : site.name;

function anomalyAt(site: Site, message: string): AnomalyError {
  const error = new AnomalyError(message);
  error.layer = layerOf(site);
  return error;
}

/** "fused" would say nothing, so a formula is named by its functions. */
function nameOf(name: string, { program }: { readonly program?: Program }): string {
  const used = new Set(program?.steps.flatMap((step) => ("args" in step ? step.op : [])));
  return name === "fused" ? `a formula of ${[...used].join(", ")}` : name;
}

function describeInput(input: Tensor, index: number, { scopes }: Site): string {
  const named = scopes.flatMap((scope) => [...scope.scopeTensors()]);
  const key = named.find(([, { storage }]) => storage === input.storage)?.[0];
  return key ? `"${key}"` : `input ${index}, of shape ${formatShape(input.shape)}`;
}

/** Call before an operator runs, since it may overwrite its inputs, and the result afterwards. */
export function watchOperator(
  name: string,
  inputs: readonly Tensor[],
  attrs: object,
): (outputs: readonly Tensor[]) => void {
  if (inGradient) return () => undefined;
  const site = { name: nameOf(name, attrs), scopes: activeScopes() };
  const given = inputs.map(anomalyIn);
  const infinite = given.indexOf("infinity");
  const origin = infinite < 0 ? undefined : firstInfinities.get(inputs[infinite].storage);
  const explain = (): string => {
    const spoilt = given.indexOf("NaN");
    if (spoilt >= 0) return `was given a NaN in ${describeInput(inputs[spoilt], spoilt, site)}.`;
    if (infinite < 0) return "made a NaN from finite values.";
    const source = origin ? `that came from ${describeSite(origin)}` : "that it was given";
    return `made a NaN from an infinity ${source}.`;
  };
  return (outputs) => {
    for (const output of outputs) {
      const found = anomalyIn(output);
      // A constant that is filled with NaN is meant to be.
      if (found === "NaN" && inputs.length > 0) {
        throw anomalyAt(site, `${describeSite(site)} ${explain()}`);
      }
      if (found === "infinity") firstInfinities.set(output.storage, origin ?? site);
      const node = output.edge?.node;
      if (node && !sites.has(node)) sites.set(node, site);
    }
  };
}

/** Runs part of the gradient of `node`. If that gives a tensor, it must hold no NaN. */
export function watchGradient<Result extends Tensor | readonly unknown[]>(
  node: TapeNode,
  compute: () => Result,
): Result {
  if (!isDetectingAnomalies() || inGradient) return compute();
  inGradient = true;
  const result = withCleanup(compute, () => (inGradient = false));
  if (Array.isArray(result) || anomalyIn(result as Tensor) !== "NaN") return result;
  const site = sites.get(node) ?? { name: node.name, scopes: [] };
  throw anomalyAt(site, `The gradient of ${describeSite(site)} made a NaN in the backward pass.`);
}
