// An optimizer's state and settings as one flat dict of tensors.

import { describe, noGrad, Tensor, tensor, zeros, zerosLike, type NestedValues } from "../autograd";
import { formatShape, sameShape } from "../kernels/base/shape";
import { inSnakeCase } from "../layers/snake-case";
import { checkStateDict, reportProblems, thawingOf, type StateDict } from "../layers/state-dict";

/** The tensors that an optimizer keeps for one parameter. */
export type ParameterState = Readonly<Record<string, Tensor>>;

/** A count of steps, and a running average like `parameter` under each of `names`, all 0. */
export function zeroAverages(parameter: Tensor, names: readonly string[]): ParameterState {
  const averages = names.map((name) => [name, zerosLike(parameter)]);
  return { step: zeros([]), ...Object.fromEntries(averages) };
}

interface Group {
  readonly params: readonly Tensor[];
}

/** `[key, name, value]` for each setting of group `index`. */
function settingsOf(group: Group, index: number): [string, string, unknown][] {
  const settings = Object.entries(group).filter(
    ([name, value]) => name !== "params" && [value].flat().every(isPrimitive),
  );
  return inSnakeCase(settings).map(([key, value], i) => [
    `param_groups.${index}.${key}`,
    settings[i][0],
    value,
  ]);
}

const isPrimitive = (value: unknown): boolean =>
  typeof value === "number" || typeof value === "boolean";

export function flattenState(
  groups: readonly Group[],
  state: ReadonlyMap<Tensor, ParameterState>,
): StateDict {
  const flat: StateDict = {};
  let position = 0;
  groups.forEach((group, index) => {
    for (const [key, , value] of settingsOf(group, index)) {
      flat[key] = tensor(value as NestedValues, {
        dtype: typeof value === "boolean" ? "bool" : "float64",
      });
    }
    flat[`param_groups.${index}.params`] = tensor(
      group.params.map((_, i) => position + i),
      { dtype: "int64" },
    );
    for (const parameter of group.params) {
      for (const [name, value] of Object.entries(state.get(parameter) ?? {})) {
        flat[`state.${position}.${name}`] = value.detach();
      }
      position++;
    }
  });
  return flat;
}

/**
 * Those of `params` that a group of `count` had when it was saved: all, or all but those that were
 * thawed since, by name or by the importer too.
 */
function savedAmong(params: readonly Tensor[], count: number | undefined): readonly Tensor[] {
  const earlier = [
    params.filter((parameter) => thawingOf(parameter)?.by !== "user"),
    params.filter((parameter) => !thawingOf(parameter)),
  ];
  return earlier.find(({ length }) => length === count) ?? params;
}

/** New settings and state from `saved`, for the parameters that `groups` hold now. */
export function readState<Settings extends Group>(
  owner: string,
  saved: Readonly<StateDict>,
  groups: readonly Settings[],
  initialState: (parameter: Tensor, settings: Settings) => ParameterState,
): { groups: Settings[]; state: Map<Tensor, ParameterState> } {
  checkStateDict(owner, saved);
  const problems: string[] = [];
  const unread = new Set(Object.keys(saved));
  const take = (key: string, shape: readonly number[]): Tensor | undefined => {
    unread.delete(key);
    const value: unknown = saved[key];
    if (value instanceof Tensor && sameShape(value.shape, shape)) return value;
    const wrong = `${key} should have the shape ${formatShape(shape)}, but is ${describe(value)}`;
    problems.push(value === undefined ? `it lacks ${key}` : wrong);
    return undefined;
  };

  const savedParams = groups.map(({ params }, index) =>
    savedAmong(params, saved[`param_groups.${index}.params`]?.shape?.[0]),
  );
  const loadedGroups = groups.map((group, index) => {
    take(`param_groups.${index}.params`, [savedParams[index].length]);
    const settings = settingsOf(group, index).map(([key, name, old]): [string, unknown] => {
      // PyTorch has added flags over time, so an older checkpoint may lack one.
      if (typeof old === "boolean" && !unread.has(key)) return [name, old];
      const value = take(key, Array.isArray(old) ? [old.length] : [])?.toArray() ?? old;
      return [name, typeof old === "boolean" ? Boolean(value) : value];
    });
    return { ...group, ...Object.fromEntries(settings) };
  });

  const state = new Map<Tensor, ParameterState>();
  const members = loadedGroups.flatMap((group, index) =>
    savedParams[index].map((parameter) => ({ parameter, group })),
  );
  members.forEach(({ parameter, group }, position) => {
    const entries = initialState(parameter, group);
    const keyOf = (name: string): string => `state.${position}.${name}`;
    // A parameter that never had a gradient has no state.
    if (!Object.keys(entries).some((name) => unread.has(keyOf(name)))) return;
    for (const [name, target] of Object.entries(entries)) {
      const value = take(keyOf(name), target.shape);
      if (value) noGrad(() => target.copy_(value));
    }
    state.set(parameter, entries);
  });

  // PyTorch saves settings, such as `foreach`, that mean nothing here.
  const isForeignSetting = (key: string): boolean =>
    Number(/^param_groups\.(\d+)\./.exec(key)?.[1]) < groups.length;
  const unexpected = [...unread].filter((key) => !isForeignSetting(key));
  if (unexpected.length > 0) problems.push(`it has the unexpected ${unexpected.join(", ")}`);
  reportProblems(owner, problems);
  return { groups: loadedGroups, state };
}
