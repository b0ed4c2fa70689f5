// What a command is described with. A field is one member of the struct that a C kernel takes.

import { arrayClasses, type DType } from "../base/dtype";
import type { Shape, Spec } from "../base/shape";
import type { ElementwiseFunction } from "../elementwise";
import type { Axis, Span } from "../geometry/window";

/** A C expression, in which the name of an earlier field stands for its value. */
type Expression = string | number;

/** What a lowering gives for each kind of field. */
export interface Kinds {
  integer: number;
  number: number;
  flag: boolean | undefined;
  choice: string;
  function: ElementwiseFunction | undefined;
  list: readonly number[];
  loops: Shape;
  axis: Axis;
  spans: readonly Span[];
  buffer: Spec | undefined;
  buffers: readonly Spec[];
}

export interface Field<Value = unknown> {
  readonly kind: keyof Kinds;
  /** The C that reads and checks it, with the functions of `native/c/reader.h`. */
  readonly read: string;
  /** Its place in the struct, such as `epilogue.bias`. By default, its name in snake case. */
  readonly member?: string;
  /** The struct within the kernel's own that holds that member. */
  readonly parent?: string;
  /** For a choice, the C constant of each option. */
  readonly constants?: Readonly<Record<string, string>>;
  /** Whether a number before this buffer says if it is there. */
  readonly isFlagged?: boolean;
  /** Whether C must cast this buffer, since the struct may give it another type. */
  readonly isUntyped?: boolean;
  /** Never set: it only carries the type. */
  readonly value?: [Value];
}

export type Fields = Readonly<Record<string, Field>>;
export type ValuesOf<F extends Fields> = {
  readonly [Name in keyof F]: NonNullable<F[Name]["value"]>[0];
};

/** The widths of one build of the kernels, in reals, and the bytes of a real. */
export interface Widths {
  readonly lanes: number;
  readonly panel: number;
  readonly realBytes: number;
}

/** What a compiled model must provide for one call. */
export interface Needs {
  /** The bytes that the kernel reserves on one thread. With fewer it fails, and never overruns. */
  readonly scratch?: (widths: Widths) => number;
  /** The scratch with which the kernel could take Winograd's method. */
  readonly winogradScratch?: number;
  /** The large pieces of the kernels that it calls, as `PARTS` in kernel.h names them. */
  readonly parts?: readonly ("STEPPED_TILES" | "DEPTHWISE")[];
  /** Whether the builds for `float32` and for `float64` both serve. */
  readonly takesAnyBuild?: boolean;
}

/** The command `rowNorm` passes a `gs_row_norm` to `gs_run_row_norm`. */
export interface Description<F extends Fields = Fields> {
  /** The file in `native/c/` that has the kernel. */
  readonly file: string;
  readonly fields: F;
  /** What else the kernel counts on to stay inside its buffers. */
  readonly requires?: readonly Expression[];
  needs?(values: ValuesOf<F>): Needs;
}

export function describe<F extends Fields>(
  file: string,
  fields: F,
  more: Pick<Description<Readonly<F>>, "requires" | "needs"> = {},
): Description<F> {
  return { file, fields, ...more };
}

export function snakeCase(name: string): string {
  return name.replace(/(?<=[a-z\d])[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

/** The path to a field in its kernel's struct. */
export function memberOf(name: string, { parent, member = snakeCase(name) }: Field): string {
  return parent ? `${parent}.${member}` : member;
}

/** A field that `reader` in `native/c/reader.h` takes from the command. */
export function field<Kind extends keyof Kinds>(
  kind: Kind,
  reader: string,
  ...args: Expression[]
): Field<Kinds[Kind]> {
  return { kind, read: `${reader}(${["command", ...args].join(", ")})` };
}

export const MAX_SIZE = "GS_MAX_SIZE";

export const integer = (low: Expression, high: Expression): Field<number> =>
  field("integer", "read_integer", low, high);
export const size = field("integer", "read_size");
export const positive = integer(1, MAX_SIZE);
export const elementBytes = field("integer", "read_element_bytes");
export const number = field("number", "read_number");
export const flag = field("flag", "read_flag");
/** An elementwise function. As an activation, it may be none. */
export const func = field("function", "read_function");
export const axis = field("axis", "read_axis");
export const loops = (minRank: number): Field<Shape> => field("loops", "read_loops", minRank);
export const list = (count: Expression, low: Expression, high: Expression): Field<Shape> =>
  field("list", "read_integers", count, low, high);
export const strides = (of: string): Field<Shape> => list(`${of}.rank`, 0, MAX_SIZE);

export function choice<Option extends string>(constants: Record<Option, string>): Field<Option> {
  return { kind: "choice", read: `CHOICE(${Object.values(constants).join(", ")})`, constants };
}

const dtypeChoice = (names: string[]): Field<DType> =>
  choice(Object.fromEntries(names.map((name) => [name, `GS_${name}`])) as Record<DType, string>);
export const dtype = dtypeChoice(Object.keys(arrayClasses));
export const integerDtype = dtypeChoice(["int32", "int64", "int8", "uint8", "bool"]);

/** The product of sizes, which the reader refuses before it can overflow. */
export function product(...factors: Expression[]): Expression {
  return factors.length === 1 ? factors[0] : `PRODUCT(${factors.join(", ")})`;
}

/** How many elements a loop nest spans, if it touches `width` of them at each position. */
export function span(nest: string, steps: string, width: Expression = 1): Expression {
  return `span_of(command, ${nest}, ${steps}, 1, ${width})`;
}

/** An array of at least this shape, whose elements have `bytes` bytes. */
export function buffer(bytes: Expression, ...shape: Expression[]): Field<Spec> {
  const { read } = field("buffer", "read_buffer", product(...shape), bytes);
  return { kind: "buffer", read, isUntyped: true };
}

/** An array of at least this shape, of the build's own float type. */
export function reals(...shape: Expression[]): Field<Spec> {
  return { kind: "buffer", read: field("buffer", "read_reals", product(...shape)).read };
}

/** A buffer that is there exactly when `condition` holds, and is otherwise NULL. */
export function when(condition: Expression, array: Field<Spec>): Field<Spec | undefined> {
  return { ...array, read: `${condition} ? ${array.read} : NULL` };
}

/** A buffer that a lowering may leave out. */
export function optional(array: Field<Spec>): Field<Spec | undefined> {
  return { ...when(flag.read, array), isFlagged: true };
}

export function at<Value>(member: string, placed: Field<Value>): Field<Value> {
  return { ...placed, member };
}

/** Fields that the kernel keeps in the struct `parent`, within its own. */
export function within<F extends Fields>(parent: string, fields: F): F {
  const entries = Object.entries(fields).map(([name, inner]) => [
    name,
    { ...inner, parent: inner.parent ? `${parent}.${inner.parent}` : parent },
  ]);
  return Object.fromEntries(entries);
}
