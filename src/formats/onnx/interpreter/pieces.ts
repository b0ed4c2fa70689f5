// Running a graph whose shapes depend on values. A step that has to read values runs eagerly, and each
// run of steps between two such is a compiled function. A failed trace shows where the next one is.

import { activeScopes, fromValues, Tensor, withScopes } from "../../../../autograd";
import type { TypedArray } from "../../../../kernels/base/dtype";
import { sizeOf, type Spec } from "../../../../kernels/base/shape";
import { ValuesNeeded, type CompileOne } from "../../../../passes/plan/pieces";
import { setSurrogate, surrogateOf } from "../ops/surrogates";
import type { DataType } from "../proto/data-types";
import {
  asConstant,
  dataTypeOfTensor,
  isKnown,
  Sequence,
  withDataType,
  type Value,
} from "../values";
import { isMember } from "../weights";
import { Frame, type Mode, type RunGraph } from "./frame";
import { ABSENT, SHAPE_ELEMENTS, type Program } from "./program";

/** A weight or a constant of an enclosing graph. A trace is for that very tensor, so it can be packed. */
class Fixed {
  constructor(readonly tensor: Tensor) {}
}

/** A value on its way into or out of a compiled function, with all that the interpreter knows of it. */
type Carried =
  | null
  | Carried[]
  | Fixed
  | { readonly type: DataType; readonly data: Tensor; readonly surrogate?: Tensor }
  /** What follows from shapes goes by value, so that the next trace can read it. */
  | (Spec & { readonly type: DataType; readonly values: TypedArray });

const fixed = new WeakMap<Tensor, Fixed>();
const fromShapes = new WeakSet<Tensor>();

export function noteConstants({ values }: Program): void {
  for (const value of values)
    if (value instanceof Tensor && !fixed.has(value)) fixed.set(value, new Fixed(value));
}

function carry(value: Value, goesByValue: (tensor: Tensor) => boolean): Carried {
  if (value === null) return null;
  if (value instanceof Sequence) return value.items.map((item) => carry(item, goesByValue));
  const [{ shape, dtype }, type] = [value, dataTypeOfTensor(value)];
  if (sizeOf(shape) <= SHAPE_ELEMENTS && !value.requiresGrad && goesByValue(value))
    return { type, shape, dtype, values: value.storage.values };
  return fixed.get(value) ?? { type, data: value, surrogate: surrogateOf(value) };
}

function restore(carried: Carried): Value {
  if (carried === null) return null;
  if (Array.isArray(carried)) return new Sequence(carried.map(restore) as Tensor[]);
  if (carried instanceof Fixed)
    return isMember(carried.tensor) ? carried.tensor : asConstant(carried.tensor);
  if ("data" in carried) {
    if (carried.surrogate) setSurrogate(carried.data, carried.surrogate);
    return withDataType(carried.data, carried.type);
  }
  const tensor = fromValues(carried.values.slice(), carried.shape, carried.dtype);
  fromShapes.add(tensor);
  return withDataType(tensor, carried.type);
}

/** The steps from `start` up to `end`, compiled. */
class Piece {
  private readonly inputs: readonly number[];
  private readonly outputs: readonly number[];
  private readonly compiled: (mode: Mode, inputs: Carried[]) => Carried[];
  /** The step that the latest trace got to. */
  reached: number;

  constructor(
    private readonly program: Program,
    private readonly start: number,
    readonly end: number,
    compileOne: CompileOne,
    runGraph: RunGraph,
  ) {
    const steps = program.steps.slice(start, end);
    const made = new Set(steps.flatMap(({ outputs }) => outputs));
    const released = new Set(steps.flatMap(({ releases }) => releases));
    const isGiven = (slot: number): boolean =>
      slot !== ABSENT && !made.has(slot) && program.values[slot] === undefined;
    this.inputs = [...new Set(steps.flatMap(({ reads }) => reads))].filter(isGiven);
    this.outputs = [...made].filter((slot) => slot !== ABSENT && !released.has(slot));
    this.reached = start;
    // The running module gives the weights their names.
    const scopes = activeScopes();
    const trace = (mode: Mode, inputs: Carried[]): Carried[] => {
      const frame = new Frame(program, mode, runGraph);
      this.inputs.forEach((slot, i) => (frame.values[slot] = restore(inputs[i])));
      withScopes(scopes, () => {
        for (this.reached = start; this.reached < end; this.reached++)
          frame.run(program.steps[this.reached]);
      });
      return this.outputs.map((slot) => carry(frame.read(slot), isKnown));
    };
    this.compiled = compileOne(trace as Parameters<CompileOne>[0]) as typeof trace;
  }

  run(frame: Frame, mode: Mode): void {
    const inputs = this.inputs.map((slot) => carry(frame.read(slot), (x) => fromShapes.has(x)));
    this.compiled(mode, inputs).forEach(
      (each, i) => (frame.values[this.outputs[i]] = restore(each)),
    );
    for (let step = this.start; step < this.end; step++)
      for (const slot of this.program.steps[step].releases) frame.values[slot] = undefined;
  }
}

/** For each compiled function and each graph, the pieces by their first steps. */
const allPieces = new WeakMap<CompileOne, WeakMap<Program, Map<number, Piece>>>();

export function runInPieces(
  frame: Frame,
  mode: Mode,
  compileOne: CompileOne,
  runGraph: RunGraph,
): void {
  const { program } = frame;
  const programs = allPieces.get(compileOne) ?? new WeakMap<Program, Map<number, Piece>>();
  const pieces = programs.get(program) ?? new Map<number, Piece>();
  allPieces.set(compileOne, programs.set(program, pieces));
  const newPiece = (start: number, end: number): Piece => {
    const piece = new Piece(program, start, end, compileOne, runGraph);
    pieces.set(start, piece);
    return piece;
  };

  const { steps } = program;
  for (let start = 0; start < steps.length;) {
    const piece = pieces.get(start) ?? newPiece(start, steps.length);
    try {
      if (piece.end > start) piece.run(frame, mode);
    } catch (error) {
      if (!(error instanceof ValuesNeeded)) throw error;
      newPiece(start, piece.reached);
      newPiece(piece.reached + 1, piece.end);
      continue;
    }
    if (piece.end < steps.length) frame.run(steps[piece.end]);
    start = piece.end + 1;
  }
}
