// State dicts of plain numbers, and state dicts inside one another.

import { describe, tensor, Tensor } from "../autograd";
import { checkStateDict, reportProblems, type StateDict } from "../layers/state-dict";

/** Numbers, and lists of numbers, under their state-dict keys. */
export type Numbers = Record<string, number | number[]>;

export function numbersToState(numbers: Readonly<Numbers>): StateDict {
  return Object.fromEntries(
    Object.entries(numbers).map(([key, value]) => [key, tensor(value, { dtype: "float64" })]),
  );
}

/** The numbers in `saved`, which must have the keys of `like`, with lists where that has lists. */
export function numbersFromState<Like extends Numbers>(
  owner: string,
  saved: Readonly<StateDict>,
  like: Like,
): Like {
  checkStateDict(owner, saved);
  const problems = Object.entries(like).flatMap(([key, old]) => {
    const value: unknown = saved[key];
    if (value === undefined) return `it lacks ${key}`;
    const isList = Array.isArray(old);
    if (value instanceof Tensor && value.ndim === Number(isList)) return [];
    return `${key} should be ${isList ? "a vector" : "a scalar"}, but is ${describe(value)}`;
  });
  const unexpected = Object.keys(saved).filter((key) => !Object.hasOwn(like, key));
  if (unexpected.length > 0) problems.push(`it has the unexpected ${unexpected.join(", ")}`);
  reportProblems(owner, problems);
  return Object.fromEntries(Object.keys(like).map((key) => [key, saved[key].toArray()])) as Like;
}

/** The entries of `state`, with `prefix` before each key. */
export function withPrefix(prefix: string, state: Readonly<StateDict>): StateDict {
  return Object.fromEntries(Object.entries(state).map(([key, value]) => [prefix + key, value]));
}

/** The entries of `state` whose keys start with `prefix`, without it. */
export function underPrefix(prefix: string, state: Readonly<StateDict>): StateDict {
  const entries = Object.entries(state).filter(([key]) => key.startsWith(prefix));
  return Object.fromEntries(entries.map(([key, value]) => [key.slice(prefix.length), value]));
}

/** Whatever saves and restores itself: a module, an optimizer, a schedule or a loader. */
export interface Stateful {
  stateDict(): StateDict;
  loadStateDict(state: StateDict): unknown;
}

/** A copy of the state that later training leaves alone. */
export function snapshotOf(target: Stateful): StateDict {
  return Object.fromEntries(
    Object.entries(target.stateDict()).map(([key, value]) => [key, value.detach().clone()]),
  );
}

/** Loads each state into its target. If one does not fit, those before it are put back. */
export function loadAll(pairs: readonly (readonly [Stateful, StateDict])[]): void {
  const loaded: (readonly [Stateful, StateDict])[] = [];
  try {
    for (const [target, state] of pairs) {
      const before = snapshotOf(target);
      target.loadStateDict(state);
      loaded.push([target, before]);
    }
  } catch (error) {
    for (const [target, before] of loaded) {
      // A lazy layer that has taken its size keeps it, and the values that came with it.
      const now = target.stateDict();
      const resized = Object.entries(now).filter(
        ([key, value]) => before[key]?.numel() === 0 && value.numel() > 0,
      );
      target.loadStateDict({ ...before, ...Object.fromEntries(resized) });
    }
    throw error;
  }
}
