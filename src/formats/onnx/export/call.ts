// One node as all the traces have it, and what it takes to translate one.

import { isDeepStrictEqual } from "node:util";
import type { Tensor } from "../../../../autograd";
import type { DType } from "../../../../kernels/base/dtype";
import type { OpAttrs, OpName } from "../../../../passes/graph/operators";
import type { Lowering } from "../../../../passes/trace/export";
import { dtypeOf, type DataType } from "../proto/data-types";
import { NotDynamic, type Scaling, type Size } from "./sizes";
import type { Wire, Writer } from "./writer";

/** A value of the traces. It stands for the wire that its translation gives. */
export interface OnnxValue extends Wire {
  readonly dtype: DType;
  readonly dims: readonly Size[];
  /** The values, if they are the same at every size and no weight. */
  constant?: Tensor;
  producer?: Call;
  /** Whether the results depend on it. */
  isNeeded?: boolean;
}

/** The type that an imported model `declared`, such as float16, if that is what `value` stands for. */
export function fileTypeOf({ dtype }: OnnxValue, declared: DataType = dtype): DataType {
  return dtypeOf(declared) === dtype ? declared : dtype;
}

export class Call<Attrs extends object = object> {
  /** Reading an attribute that differs between the traces throws, so none is fixed by mistake. */
  readonly attrs: Attrs;
  /** Whether every attribute is the same in all traces. */
  readonly isFixed: boolean = true;

  constructor(
    readonly name: string,
    readonly op: string,
    readonly inputs: readonly OnnxValue[],
    readonly outputs: readonly OnnxValue[],
    /** The attributes in each trace. */
    readonly traced: readonly Attrs[],
    readonly opset: number,
  ) {
    this.attrs = { ...traced[0] };
    for (const key of Object.keys(traced[0]) as (keyof Attrs & string)[]) {
      const differs = traced.map((attrs) => !isDeepStrictEqual(attrs[key], traced[0][key]));
      if (!differs.includes(true)) continue;
      this.isFixed = false;
      Object.defineProperty(this.attrs, key, {
        get: () => {
          throw new NotDynamic(`its setting "${key}" changes with the size`, differs);
        },
      });
    }
  }

  /** A number among the attributes, which may change with the dynamic axes. */
  size(read: (attrs: Attrs) => number): Size {
    return this.traced.map(read);
  }
}

/**
 * How a primitive, or a function that is `marked`, gets into a file. The steps of `lower` must not
 * depend on a dynamic size, and `replace` is for steps that check nothing and are slow to trace.
 */
export interface Translation<Attrs extends object = object> extends Lowering<Attrs> {
  /** Writes the nodes, and gives a wire for each output. */
  write?(call: Call<Attrs>, graph: Writer): Wire | readonly Wire[];
  /** Whether `write` serves. If not, the file gets what the function, or `lower`, is made of. */
  when?(call: Call<Attrs>): boolean;
  /** The sizes that it scales, by factors that no search would find. */
  scalings?(call: Call<Attrs>): Scaling[];
}

/** Stands for a translation that is only its `write`. */
export type Write<Attrs extends object = object> = NonNullable<Translation<Attrs>["write"]>;

/** By the name of a primitive, which gives the type of its attributes, or of a marked function. */
export type Translations = Readonly<Record<string, Translation | Write>> & {
  readonly [Name in OpName]?: Translation<OpAttrs[Name]> | Write<OpAttrs[Name]>;
};

/** Gives the translation of a marked function the type of its attributes. */
export function translation<Attrs extends object>(parts: Translation<Attrs>): Translation {
  return parts as Translation;
}
