// A table of a model's layers, their output shapes and their parameters.

import { badArgument } from "../../autograd";
import { withCleanup } from "../../kernels/base/cleanup";
import { formatShape, type Shape } from "../../kernels/base/shape";
import { formatTable } from "../../kernels/base/table";
import { traceInference } from "../../passes/trace/inference";
import { tensorsIn, type Examples } from "../../passes/trace/tree";
import { Module } from "../module";
import type { Parameter } from "../parameter";

export interface SummaryRow {
  /** The dotted path, which is `""` for the model itself. */
  readonly name: string;
  /** The class. */
  readonly type: string;
  /** The shape of each tensor from its first call. There are none if its `forward` did not run. */
  readonly outputShapes: readonly Shape[];
  /** The number of elements in its parameters, with those of the modules inside it. */
  readonly parameters: number;
  /** How many of those require a gradient. */
  readonly trainable: number;
}

const count = (tensors: readonly Parameter[]): number =>
  tensors.reduce((sum, tensor) => sum + tensor.numel(), 0);

const grouped = (value: number): string => value.toLocaleString("en-US");

/** What `nn.summary` finds. Printing it shows the table. */
export class Summary {
  /** The number of elements in all parameters. One that is shared counts once. */
  readonly parameters: number;
  /** How many of those require a gradient. */
  readonly trainable: number;

  /** @internal */
  constructor(readonly rows: readonly SummaryRow[]) {
    this.parameters = rows[0].parameters;
    this.trainable = rows[0].trainable;
  }

  /** @internal The total is the last row. */
  cells(): [header: string[], rows: string[][], textColumns: number] {
    const header = ["layer", "type", "output shape", "parameters", "trainable"];
    const [total, ...layers] = this.rows.map((row) => [
      row.name || "total",
      row.type,
      row.outputShapes.map(formatShape).join(", ") || "-",
      grouped(row.parameters),
      grouped(row.trainable),
    ]);
    return [header, [...layers, total], 3];
  }

  toString(): string {
    const lines = formatTable(...this.cells()).split("\n");
    return lines.toSpliced(-1, 0, lines[1]).join("\n");
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.toString();
  }
}

/** The shapes that each module first gives, in evaluation mode. */
function outputShapes(model: Module, inputs: Examples): Map<Module, Shape[]> {
  const found = new Map<Module, Shape[]>();
  const note = (module: Module, _inputs: unknown, output: unknown): void => {
    const shapes = tensorsIn(output).map(({ shape }) => shape);
    if (!found.has(module)) found.set(module, shapes);
  };
  const handles = model.modules().map((module) => module.registerForwardHook(note));
  withCleanup(
    () => traceInference("summary", model, inputs),
    () => handles.forEach((handle) => handle.remove()),
  );
  return found;
}

/**
 * A row for the model and for each module in it, for inputs with the shapes and dtypes of
 * `exampleInputs`. It traces the model, so it computes nothing and moves no running statistic.
 */
export function summary(model: Module, exampleInputs: Examples): Summary {
  if (!(model instanceof Module)) throw badArgument("summary", "a module", model);
  const shapes = outputShapes(model, exampleInputs);
  const rows = model.namedModules().map(([name, module]) => {
    const parameters = module.parameters();
    return {
      name,
      type: module.constructor.name,
      outputShapes: shapes.get(module) ?? [],
      parameters: count(parameters),
      trainable: count(parameters.filter(({ requiresGrad }) => requiresGrad)),
    };
  });
  return new Summary(rows);
}
