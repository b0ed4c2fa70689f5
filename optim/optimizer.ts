// What every optimizer shares: groups of parameters, their state, and saving both.

import {
  badArgument,
  canRunEagerly,
  checkBoolean,
  checkFunction,
  checkNumber,
  checkOptions,
  enableGrad,
  feed,
  guard,
  guardsItself,
  isPlainObject,
  noGrad,
  Tensor,
  untraced,
} from "../autograd";
import type { DType } from "../kernels/base/dtype";
import { ArgumentError, GraphError } from "../kernels/base/errors";
import type { StateDict } from "../layers/state-dict";
import { flattenState, readState, type ParameterState } from "./state";

/** Parameters that share their settings. Change a setting, such as `lr`, between steps. */
export type ParamGroup<Settings> = { -readonly [Key in keyof Settings]: Settings[Key] } & {
  params: Tensor[];
};

/** A group as it is given: its settings default to the optimizer's. */
export type ParamGroupOptions<Settings> = Partial<Settings> & { readonly params: Iterable<Tensor> };

/** Parameters, or groups of them. */
export type Params<Settings> = Iterable<Tensor> | Iterable<ParamGroupOptions<Settings>>;

export type Update = (parameter: Tensor, grad: Tensor) => void;

function listOf<Item>(owner: string, items: Iterable<Item>): Item[] {
  if (Symbol.iterator in Object(items) && !(items instanceof Tensor)) return [...items];
  throw badArgument(owner, "an array of parameters, such as model.parameters()", items);
}

function withoutUndefined<Values extends object>(values: Values): Values {
  return Object.fromEntries(
    Object.entries(values).filter(([, value]) => value !== undefined),
  ) as Values;
}

/** Later calls of a compiled function would not repeat an assignment, so a trace may not make one. */
function readOnlyInTraces<Group extends object>(owner: string, group: Group): Group {
  return new Proxy(group, {
    set(target, name, value) {
      if (canRunEagerly(`${owner} gets a new ${String(name)}.`))
        return Reflect.set(target, name, value);
      throw new GraphError(
        `Setting ${String(name)} of ${owner} inside a compiled function would happen only once. ` +
          "Set it outside, or make a scheduler outside and call its step() inside.",
      );
    },
  });
}

/** The base of the optimizers. */
export abstract class Optimizer<
  Settings extends { readonly lr: number } = { readonly lr: number },
> {
  readonly paramGroups: ParamGroup<Settings>[] = [];
  /** The settings that a group has unless it says otherwise. */
  readonly defaults: Settings;
  /** @internal */
  protected readonly state = new Map<Tensor, ParameterState>();

  /** @internal */
  constructor(
    params: Params<Settings>,
    options: Partial<Settings>,
    private readonly fallbacks: Settings,
  ) {
    const owner = new.target.name;
    guardsItself(this);
    const keys = Object.keys(fallbacks) as (keyof Settings & string)[];
    checkOptions<Partial<Settings>>(owner, options, keys);
    this.defaults = { ...fallbacks, ...withoutUndefined(options) };
    const items = listOf<unknown>(owner, params);
    if (items.length === 0) throw new ArgumentError(`${owner} expects parameters, got none.`);
    const groups = items.every(isPlainObject) ? items : [{ params: items }];
    for (const group of groups) this.addParamGroup(group as ParamGroupOptions<Settings>);
  }

  /** @internal Throws if a setting is out of range. By default, no number may be negative. */
  protected checkSettings(settings: Settings): void {
    for (const [name, fallback] of Object.entries(this.fallbacks)) {
      if (typeof fallback !== "number") continue;
      checkNumber(this.constructor.name, name, settings[name as keyof Settings], 0);
    }
  }

  /** @internal The state that a parameter starts with, under PyTorch's names. */
  protected abstract initialState(parameter: Tensor, settings: Settings): ParameterState;

  /** @internal Gives the function that updates one parameter of the group. */
  protected abstract updater(group: ParamGroup<Settings>): Update;

  /** Adds parameters, as when unfreezing layers. */
  addParamGroup(group: ParamGroupOptions<Settings>): void {
    const owner = this.constructor.name;
    const keys = ["params", ...Object.keys(this.defaults)] as (keyof typeof group & string)[];
    const params = listOf(owner, checkOptions(owner, group, keys).params);
    const known = new Set(this.paramGroups.flatMap((other) => other.params));
    for (const parameter of params) {
      if (!(parameter instanceof Tensor) || !parameter.isLeaf) {
        throw badArgument(owner, "each parameter to be a leaf tensor", parameter);
      }
      if (known.has(parameter)) throw new ArgumentError(`${owner} was given a parameter twice.`);
      known.add(parameter);
    }
    const added = { ...this.defaults, ...withoutUndefined(group), params };
    for (const [name, fallback] of Object.entries(this.fallbacks)) {
      if (typeof fallback === "boolean") checkBoolean(owner, name, added[name as keyof Settings]);
    }
    this.checkSettings(added);
    this.paramGroups.push(readOnlyInTraces(owner, added));
  }

  private groups(): ParamGroup<Settings>[] {
    guard(() => this.paramGroups.length);
    return this.paramGroups.map((_, i) => {
      guard(() => this.paramGroups[i]?.params.length);
      return guard(() => this.paramGroups[i]);
    });
  }

  /** Sets every gradient to `null` or, with `setToNone: false`, to zeros. */
  zeroGrad(options: { readonly setToNone?: boolean } = {}): void {
    const { setToNone = true } = checkOptions("zeroGrad", options, ["setToNone"]);
    for (const { params } of this.groups()) {
      for (const parameter of params) {
        if (setToNone) parameter.grad = null;
        else noGrad(() => parameter.grad?.zero_());
      }
    }
  }

  /** Updates every parameter that has a gradient. A `closure` runs first, and its result is returned. */
  step(): void;
  step<Loss>(closure: () => Loss): Loss;
  step(closure?: () => unknown): unknown {
    const loss = closure && enableGrad(checkFunction("step", "the closure", closure));
    noGrad(() => {
      for (const group of this.groups()) {
        const update = this.updater(group);
        for (const parameter of group.params) {
          const { grad } = parameter;
          if (grad) update(parameter, grad);
        }
      }
    });
    return loss;
  }

  /** @internal The state of a parameter, with at least the entries that its settings now need. */
  protected stateOf(
    parameter: Tensor,
    settings: Settings,
    needed: readonly string[],
  ): ParameterState {
    const held = this.state.get(parameter);
    if (!needed.every((name) => held?.[name])) {
      this.state.set(parameter, {
        ...untraced(() => this.initialState(parameter, settings)),
        ...held,
      });
    }
    return guard(() => this.state.get(parameter)) ?? {};
  }

  /** @internal Settings as a tensor, which a compiled step reads again on every call. */
  protected feedSettings(group: Settings, read: () => readonly number[]): Tensor {
    const shape = [read().length];
    return feed("settings", { shape, dtype: "float64" }, () => {
      this.checkSettings(group);
      return new Float64Array(read());
    });
  }

  /** @internal The same as scalars in the dtype of a parameter, for an update that is a formula. */
  protected feedScalars(
    group: Settings,
    read: () => readonly number[],
  ): (parameter: Tensor) => readonly Tensor[] {
    const settings = this.feedSettings(group, read);
    const scalars: Partial<Record<DType, readonly Tensor[]>> = {};
    return ({ dtype }) => (scalars[dtype] ??= settings.to(dtype).unbind());
  }

  /**
   * The state and the settings as tensors, ready for `saveTensors`. The keys are the paths in
   * PyTorch's nested dict, such as `state.0.exp_avg` and `param_groups.0.lr`. The state is shared,
   * not copied.
   */
  stateDict(): StateDict {
    return flattenState(this.paramGroups, this.state);
  }

  /** Takes the state and the settings from {@link stateDict}. On an error it changes nothing. */
  loadStateDict(saved: Readonly<StateDict>): void {
    const owner = `${this.constructor.name}.loadStateDict`;
    const { groups, state } = readState(owner, saved, this.paramGroups, (parameter, group) =>
      this.initialState(parameter, group),
    );
    groups.forEach((group) => this.checkSettings(group));
    groups.forEach((group, i) => Object.assign(this.paramGroups[i], group));
    this.state.clear();
    for (const [parameter, entries] of state) this.state.set(parameter, entries);
  }
}
