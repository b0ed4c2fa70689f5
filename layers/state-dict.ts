// Loading a state dict into the tensors that it belongs to.

import { badArgument, describe, isPlainObject, noGrad, Tensor, zeros } from "../autograd";
import { isFloat } from "../kernels/base/dtype";
import { ShapeError } from "../kernels/base/errors";
import { formatShape, sameShape } from "../kernels/base/shape";
import { LazyParameter } from "./parameter";

/** Tensors by dotted name, as `saveTensors` takes them. */
export type StateDict = Record<string, Tensor>;

/** The keys that did not match, which only a load that is not strict lets pass. */
export interface IncompatibleKeys {
  readonly missingKeys: string[];
  readonly unexpectedKeys: string[];
}

/** As in PyTorch, since checkpoints from before BatchNorm had this counter are common. */
const mayBeMissing = (key: string): boolean => /(^|\.)num_batches_tracked$/.test(key);

/** How a tensor of an imported model became a parameter. What was saved before then lacks it. */
export interface Thawed {
  readonly by: "importer" | "user";
  /** The values that it had then, unless it was a buffer and so was saved all along. */
  readonly constant?: Tensor;
}

const thawings = new WeakMap<Tensor, Thawed>();

export function markThawed(parameter: Tensor, how: Thawed): void {
  thawings.set(parameter, how);
}

export const thawingOf = (parameter: Tensor): Thawed | undefined => thawings.get(parameter);

const isSizedBy = (target: Tensor, { shape }: Tensor): target is LazyParameter =>
  target instanceof LazyParameter && target.admits(shape) && !shape.includes(0);

function load(target: Tensor, value: Tensor): void {
  if (isSizedBy(target, value)) target.materialize(zeros(value.shape, { dtype: target.dtype }));
  target.copy_(value.reshape(target.shape));
}

function misfit(key: string, target: Tensor, value: unknown): string | undefined {
  const fits =
    value instanceof Tensor &&
    (sameShape(value.shape, target.shape) ||
      isSizedBy(target, value) ||
      (target.ndim === 0 && sameShape(value.shape, [1])));
  if (!fits)
    return `${key} should have the shape ${formatShape(target.shape)}, but is ${describe(value)}`;
  if (isFloat(target.dtype) && !isFloat(value.dtype))
    return `${key} should be ${target.dtype}, but is ${value.dtype}`;
  return undefined;
}

export function checkStateDict(owner: string, state: Readonly<StateDict>): void {
  if (!isPlainObject(state)) throw badArgument(owner, "a plain object of tensors", state);
}

/** Throws one error that lists every problem, if there is any. */
export function reportProblems(owner: string, problems: readonly string[]): void {
  if (problems.length === 0) return;
  throw new ShapeError([`${owner} expects a matching state dict, but:`, ...problems].join("\n  "));
}

/** Copies `state` into `targets`. If anything does not fit, it changes nothing. */
export function loadInto(
  owner: string,
  targets: ReadonlyMap<string, Tensor>,
  state: Readonly<StateDict>,
  strict: boolean,
): IncompatibleKeys {
  checkStateDict(owner, state);
  const present = [...targets].filter(([key]) => Object.hasOwn(state, key));
  const absent = [...targets].filter(([key]) => !Object.hasOwn(state, key));
  const missingKeys = absent
    .filter(([key, target]) => !mayBeMissing(key) && !thawingOf(target)?.constant)
    .map(([key]) => key);
  const unexpectedKeys = Object.keys(state).filter((key) => !targets.has(key));
  reportProblems(owner, [
    ...(strict && missingKeys.length > 0 ? [`it lacks ${missingKeys.join(", ")}`] : []),
    ...(strict && unexpectedKeys.length > 0
      ? [`it has the unexpected ${unexpectedKeys.join(", ")}`]
      : []),
    ...present.flatMap(([key, target]) => misfit(key, target, state[key]) ?? []),
  ]);
  noGrad(() => present.forEach(([key, target]) => load(target, state[key])));
  // A whole state that lacks a thawed parameter was trained with the constant in its place.
  for (const [, target] of missingKeys.length === 0 ? absent : []) {
    const constant = thawingOf(target)?.constant;
    if (constant) noGrad(() => load(target, constant));
  }
  return { missingKeys, unexpectedKeys };
}
