// A graph takes and gives lists of tensors. This maps them to a model's own arguments and results.

import { badArgument, checkTensor, entriesOf, Tensor } from "../../autograd";
import type { Graph } from "../graph/graph";
import { isContainer, mapResult, mapTensors } from "./tree";

/** Marks the place of a tensor among the arguments. */
const TENSOR = Symbol("tensor");

/** The tensors of `given` in the order of `example`, from which it may differ in nothing else. */
function match(owner: string, example: unknown, given: unknown, path: string): Tensor[] {
  if (example === TENSOR) return [checkTensor(owner, path, given)];
  if (!isContainer(example)) {
    // An instance of a class may have changed inside since the trace.
    if (typeof example === "object" && example !== null)
      throw badArgument(owner, `only tensors, as it cannot compare ${path}`, given);
    if (Object.is(example, given)) return [];
    throw badArgument(owner, `${path} to be ${String(example)}, as in the example`, given);
  }
  if (!isContainer(given)) throw badArgument(owner, `${path} to be like the example's`, given);
  const [expected, found] = [example, given].map((each) => new Map(entriesOf(each)));
  return [...new Set([...expected.keys(), ...found.keys()])].flatMap((key) => {
    const step = typeof key === "string" ? `.${key}` : `[${String(key)}]`;
    return match(owner, expected.get(key), found.get(key), path + step);
  });
}

export const areTensors = (args: readonly unknown[]): args is Tensor[] =>
  args.every((arg) => arg instanceof Tensor);

export class Signature {
  private readonly args: unknown;

  /** @param result What the traced call returned. A graph on its own has no such structure. */
  constructor(
    args: readonly unknown[],
    private readonly result?: unknown,
  ) {
    this.args = mapTensors(args, () => TENSOR);
  }

  /** A graph takes one object, whose keys are the names of its inputs. */
  static of({ inputs }: Graph): Signature {
    return new Signature([new Map(inputs.map(({ name }) => [name, TENSOR]))]);
  }

  /** The graph's inputs, from arguments like the example's. Tensors alone are taken in order. */
  inputsOf(owner: string, args: readonly unknown[]): readonly Tensor[] {
    return areTensors(args) ? args : match(owner, this.args, args, "arguments");
  }

  /** The graph's outputs in the structure that the model returned, if it is known. */
  resultOf(outputs: readonly Tensor[]): unknown {
    let next = 0;
    return mapResult(this.result, () => outputs[next++]);
  }

  /** `flat`, with the keys of the model's result as hidden properties, as on a named tuple. */
  withKeys<Flat extends Tensor | Tensor[]>(flat: Flat): Flat {
    if (this.result instanceof Tensor) return flat;
    for (const [key, value] of entriesOf(this.resultOf([flat].flat() as Tensor[]))) {
      const isTaken = Array.isArray(flat) ? Object.hasOwn(flat, String(key)) : String(key) in flat;
      if (typeof key === "string" && !isTaken) Object.defineProperty(flat, key, { value });
    }
    return flat;
  }
}

/** A graph has one batch size, so a larger batch is cut to that. */
export function piecesFor(owner: string, graph: Graph, batch: readonly unknown[]): Tensor[][] {
  const columns = graph.inputs.map(({ shape }, i) => {
    const x = batch[i];
    if (!(x instanceof Tensor))
      throw badArgument(owner, `a tensor for each of ${graph.inputs.length} inputs`, x);
    if (shape.length > 0 && x.ndim === shape.length && x.size(0) % shape[0] === 0)
      return x.split(shape[0]);
    return x.ndim === shape.length + 1 ? x.unbind(0) : [x];
  });
  if (columns.some(({ length }) => length !== columns[0].length))
    throw badArgument(owner, "as many samples in each input", batch);
  return columns[0].map((_, piece) => columns.map((column) => column[piece]));
}
