// The `nn.lora` namespace: fine-tuning a frozen model through low-rank adapters.

import { badArgument, checkOptions, type Tensor } from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import { addHook } from "../hooks";
import { Linear } from "../basic/linear";
import { Module } from "../module";
import { matching, type NamePattern } from "../utils/name-pattern";
import { loadInto, type StateDict } from "../state-dict";
import { Adapter, type Adaptable, type AdapterOptions } from "./adapter";

export { Adapter };

export interface LoraOptions extends Omit<AdapterOptions, "transposed"> {
  /** The names of the layers to adapt, such as `"*.q_proj"`. Default: every `Linear`. */
  readonly only?: NamePattern;
}

function modulesOf<Kind>(
  owner: string,
  model: Module,
  kind: abstract new (...args: never[]) => Kind,
): [string, Kind][] {
  if (!(model instanceof Module)) throw badArgument(owner, "a module", model);
  const named: [string, unknown][] = model.namedModules();
  const found = named.filter((entry): entry is [string, Kind] => entry[1] instanceof kind);
  if (found.length > 0) return found;
  throw new ArgumentError(`${owner} finds no ${kind.name} in ${model.constructor.name}.`);
}

const hooked = new WeakSet<Linear>();

function adaptableIn(module: Module & { adaptableWeights?(): Adaptable[] }): Adaptable[] {
  if (!(module instanceof Linear)) return module.adaptableWeights?.() ?? [];
  const layer: Linear & { lora?: Adapter } = module;
  const attach = (lora: Adapter): void => {
    layer.lora = lora.train(layer.training);
    if (hooked.has(layer)) return;
    hooked.add(layer);
    // The field is read on every call, so that the adapter can be replaced or deleted.
    const run = (_: Linear, [x]: Tensor[], y: Tensor): unknown => layer.lora?.forward(x, y);
    addHook("lora.apply", layer, { when: "after", run, isBuiltIn: true }, { prepend: true });
  };
  const { weight } = module;
  return [{ names: [""], weight, transposed: false, isAdapted: !!layer.lora, attach }];
}

/**
 * Gives a `Linear`, or those in a model, an {@link Adapter} of this rank in the field `lora`, and
 * freezes every other parameter. The output and the existing keys stay as they were. The packed
 * `in_proj` of a `MultiheadAttention`, and the weights of an imported model's matrix products, count
 * as `Linear` layers.
 */
export function apply<Model extends Module>(
  model: Model,
  rank: number,
  options: LoraOptions = {},
): Model {
  const owner = "lora.apply";
  const { only = "*", ...settings } = checkOptions(owner, options, ["only", "alpha", "dropout"]);
  if (!(model instanceof Module)) throw badArgument(owner, "a module", model);
  const named = model
    .namedModules()
    .flatMap(([path, module]) =>
      adaptableIn(module).flatMap((each) =>
        each.names.map((name): [string, Adaptable] => [
          [path, name].filter(Boolean).join("."),
          each,
        ]),
      ),
    );
  if (named.length === 0) {
    throw new ArgumentError(`${owner} finds no Linear in ${model.constructor.name}.`);
  }
  const chosen = new Set(matching(owner, named, only));
  const taken = named.find(([, each]) => chosen.has(each) && each.isAdapted);
  if (taken) throw new ArgumentError(`${owner}: Linear "${taken[0]}" has an adapter already.`);
  // All are made first, so that an error leaves the model as it was.
  const adapters = Array.from(
    chosen,
    ({ weight, transposed }) => new Adapter(weight, rank, { ...settings, transposed }),
  );
  [...chosen].forEach((each, i) => each.attach(adapters[i]));
  const trained = new Set(
    modulesOf(owner, model, Adapter).flatMap(([, each]) => each.parameters()),
  );
  for (const parameter of model.parameters()) parameter.requiresGrad &&= trained.has(parameter);
  return model;
}

function tensorsOf(adapters: readonly [string, Adapter][]): [string, Tensor][] {
  return adapters.flatMap(([path, adapter]) =>
    (["down", "up", "scale"] as const).map((name): [string, Tensor] => [
      path ? `${path}.${name}` : name,
      adapter[name],
    ]),
  );
}

/** The tensors of the adapters alone, merged or not. They share the model's memory. */
export function stateDict(model: Module): StateDict {
  const tensors = tensorsOf(modulesOf("lora.stateDict", model, Adapter));
  return Object.fromEntries(tensors.map(([key, tensor]) => [key, tensor.detach()]));
}

/** Copies what {@link stateDict} gave into a model that has the same adapters, not merged. */
export function loadStateDict(model: Module, state: Readonly<StateDict>): void {
  const owner = "lora.loadStateDict";
  const adapters = modulesOf(owner, model, Adapter);
  if (adapters.some(([, adapter]) => adapter.merged)) {
    throw new ArgumentError(`${owner} expects adapters that are not merged. Call lora.unmerge.`);
  }
  loadInto(owner, new Map(tensorsOf(adapters)), state, true);
}

/** Adds each adapter to its weight. The model then runs, and saves, like one without adapters. */
export function merge<Model extends Module>(model: Model): Model {
  const owner = "lora.merge";
  const adapters = modulesOf(owner, model, Adapter);
  for (const [path, layer] of model.namedModules()) {
    const { lora } = layer as { lora?: Adapter };
    if (!(layer instanceof Linear) || !lora || lora.weight === layer.weight) continue;
    throw new ArgumentError(`${owner}: Linear "${path}" got another weight after lora.apply.`);
  }
  const fields = model.modules().flatMap((module) => module.scopeFields());
  for (const [path, { weight }] of adapters) {
    if (fields.filter(([, value]) => value === weight).length <= 1) continue;
    throw new ArgumentError(
      `${owner}: the weight of "${path}" is tied to another layer, which merging would change too.`,
    );
  }
  for (const [, adapter] of adapters) adapter.merge();
  return model;
}

/** Takes each adapter out of its weight again, which restores that up to rounding. */
export function unmerge<Model extends Module>(model: Model): Model {
  for (const [, adapter] of modulesOf("lora.unmerge", model, Adapter)) adapter.merge(false);
  return model;
}
