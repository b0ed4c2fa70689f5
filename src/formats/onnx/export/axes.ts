// Which axes of the inputs are dynamic: those that were asked for, and the batch.

import { badArgument, checkInteger, isPlainObject } from "../../../../autograd";
import { ArgumentError } from "../../../../kernels/base/errors";
import { formatShape, type Shape } from "../../../../kernels/base/shape";
import { ExportRecorder } from "../../../../passes/trace/export";
import { quote } from "../../../io/diagnose";
import { owner, type DynamicAxes } from "./options";
import { traceAt, type DynamicAxis, type Subject } from "./probes";

type Place = DynamicAxis["places"][number];
type Placed = Pick<DynamicAxis, "places">;

/** How many ways of finding the batch among several inputs are tried. */
const MAX_GUESSES = 32;

/** The names that `dynamicAxes` gives to the axes of the value `name`, by position. */
export function namedAxes(
  dynamicAxes: DynamicAxes,
  name: string,
  shape: readonly unknown[],
): Map<number, string> {
  const given: unknown = Object.hasOwn(dynamicAxes, name) ? dynamicAxes[name] : [];
  const option = `dynamicAxes[${quote(name)}]`;
  if (!Array.isArray(given) && !isPlainObject(given)) {
    throw badArgument(owner, `${option} to be like { 2: "height" } or [2]`, given);
  }
  const entries: [unknown, unknown][] = Array.isArray(given)
    ? given.map((dim) => [dim, `${name}_${dim}`])
    : Object.entries(given).map(([dim, label]) => [Number(dim), label]);
  return new Map(
    entries.map(([position, label]) => {
      const dim = checkInteger(owner, `each axis in ${option}`, position);
      if (dim < -shape.length || dim >= shape.length) {
        throw badArgument(owner, `${option} to list axes below ${shape.length}`, dim);
      }
      if (typeof label !== "string" || !label)
        throw badArgument(owner, `names in ${option}`, label);
      return [(dim + shape.length) % shape.length, label];
    }),
  );
}

/** Gathers the places that have the same name into one axis. */
export function groupAxes(
  labels: readonly ReadonlyMap<number, string>[],
  shapes: readonly Shape[],
): DynamicAxis[] {
  const axes = new Map<string, DynamicAxis>();
  labels.forEach((ofInput, input) => {
    for (const [dim, name] of ofInput) {
      const { size, places } = axes.get(name) ?? { size: shapes[input][dim], places: [] };
      if (size !== shapes[input][dim]) {
        throw new ArgumentError(
          `${owner} expects the axis ${quote(name)} to have one size, got ${size} and an input of shape ${formatShape(shapes[input])}.`,
        );
      }
      axes.set(name, { name, size, places: [...places, [input, dim]] });
    }
  });
  return [...axes.values()];
}

const takes = (axes: readonly Placed[], [input, dim]: Place): boolean =>
  axes.some(({ places }) => places.some((place) => place[0] === input && place[1] === dim));

/** Each choice of one item from every list, the earlier items first. */
function* choices<Item>([first, ...rest]: readonly (readonly Item[])[]): Generator<Item[]> {
  if (!first) return yield [];
  for (const item of first) for (const others of choices(rest)) yield [item, ...others];
}

/**
 * `axis`, also at those places of the other inputs that must change with it. A mask or a recurrent
 * state may have its size anywhere, or by chance, so the model decides.
 */
export function spread(subject: Subject, axis: DynamicAxis, taken: readonly Placed[]): DynamicAxis {
  const options = subject.shapes.map((shape, input): Place[][] => {
    if (axis.places.some(([own]) => own === input)) return [[]];
    const places = shape.map((_, dim): Place => [input, dim]);
    const alike = places.filter((place) => shape[place[1]] === axis.size && !takes(taken, place));
    const pairs = alike.flatMap((place, i) => alike.slice(i + 1).map((other) => [place, other]));
    return [...alike.map((place) => [place]), ...pairs, []];
  });
  const guesses: DynamicAxis[] = [];
  for (const choice of choices(options)) {
    if (guesses.push({ ...axis, places: [...axis.places, ...choice.flat()] }) === MAX_GUESSES)
      break;
  }
  const runs = (guess: DynamicAxis): boolean =>
    [axis.size + 1, axis.size - 1].some(
      (size) => size > 1 && traceAt(subject, [guess], [size]) instanceof ExportRecorder,
    );
  return (guesses.length > 1 && guesses.find(runs)) || guesses[0];
}

/** The dimension in which a recurrent layer or attention has its steps, and then its batch. */
const sequenceDims: Readonly<Record<string, readonly [number, number] | undefined>> = {
  recurrentLayer: [0, 1],
  attention: [2, 0],
};

/** Whether `axis` turns out to count the steps of a sequence, as it does without `batchFirst`. */
function countsSteps(subject: Subject, axis: DynamicAxis): boolean {
  const shapesIn = ({ draft }: ExportRecorder): number[] | undefined => {
    const node = draft.nodes.find(({ op }) => Object.hasOwn(sequenceDims, op));
    return node && sequenceDims[node.op]?.map((dim) => node.outputs[0].shape[dim]);
  };
  const before = shapesIn(subject.example);
  const trace = before && traceAt(subject, [axis], [axis.size + 1]);
  const after = trace instanceof ExportRecorder && shapesIn(trace);
  return Boolean(after && after[0] !== before?.[0] && after[1] === before?.[1]);
}

/** The batch, unless it is among `taken`: the first axis of the first input, or else the second. */
export function batchAxes(subject: Subject, taken: readonly DynamicAxis[]): DynamicAxis[] {
  const input = subject.shapes.findIndex((shape) => shape.length > 0);
  if (input < 0 || taken.some(({ name }) => name === "batch")) return [];
  const shape = subject.shapes[input];
  const at = (name: string, dim: number, others: readonly DynamicAxis[]): DynamicAxis =>
    others.find((axis) => takes([axis], [input, dim])) ??
    spread(subject, { name, size: shape[dim], places: [[input, dim]] }, others);
  const first = at("batch", 0, taken);
  const isTaken = taken.includes(first);
  if (shape.length < 2 || !countsSteps(subject, first)) return isTaken ? [] : [first];
  const steps = isTaken ? [] : [{ ...first, name: "sequence" }];
  const second = at("batch", 1, [...taken, ...steps]);
  const runs = traceAt(subject, [second], [second.size + 1]) instanceof ExportRecorder;
  return runs && !taken.includes(second) ? [second, ...steps] : steps;
}
