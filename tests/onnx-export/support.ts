// What the tests of onnx.save share: cases, files, and comparisons with the model itself.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { nn, noGrad, onnx, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { mapTensors } from "../../passes/trace/tree";
import { decodeModel } from "../../src/formats/onnx/proto/codec";
import { dataTypeOf } from "../../src/formats/onnx/proto/data-types";
import { toNumber } from "../../src/formats/onnx/proto/messages";
import { scratch } from "../formats/support";

export interface Case {
  readonly name: string;
  /** A module or a function. */
  readonly model;
  /** The arguments for a batch size and, if it has `dynamicAxes`, a second size. */
  readonly inputs: (batch: number, length: number) => unknown[];
  readonly options?: Parameters<typeof onnx.save>[2];
  /** Operators that the file must have. With a leading "=", it has just these, in this order. */
  readonly nodes?: string;
}

/** The example has a batch of 1, and a length that other dimensions have too. */
export const EXAMPLE = [1, 8] as const;

/** The sizes at which a file is run, of which the exporter has traced only the example's. */
export function sizesFor({ options }: Case): (readonly [number, number])[] {
  if (options?.dynamicBatch === false) return [EXAMPLE];
  return options?.dynamicAxes ? [EXAMPLE, [4, 13], [6, 22]] : [EXAMPLE, [4, 8]];
}

const folder = scratch();
let count = 0;

/** Exports a model to a new file, and gives its path. */
export async function saved(model, options?: Case["options"]): Promise<string> {
  const path = join(folder, `${count++}.onnx`);
  await onnx.save(model, path, options);
  return path;
}

export const savedCase = ({ model, inputs, options }: Case): Promise<string> =>
  saved(model, { inputs: inputs(...EXAMPLE), ...options });

export function tensorsIn(tree: unknown): Tensor[] {
  const tensors: Tensor[] = [];
  mapTensors(tree, (tensor) => tensors.push(tensor));
  return tensors;
}

/** What the model itself gives in evaluation mode. */
export function expectedOf(model, args: unknown[]): Tensor[] {
  const run = () => (model instanceof nn.Module ? model.eval().forward(...args) : model(...args));
  return tensorsIn(noGrad(run));
}

/** A `tolerance` is both relative and absolute. */
export function assertAgree(actual: Tensor[], expected: Tensor[], label = "", tolerance?: number) {
  const specs = (tensors: Tensor[]) => tensors.map(({ shape, dtype }) => `${dtype}[${shape}]`);
  assert.equal(specs(actual), specs(expected), `${label} gives ${specs(actual)}`);
  actual.forEach((tensor, i) => {
    const [a, b] = [tensor, expected[i]].map((each) => each.to("float64"));
    if (a.allclose(b, { rtol: tolerance ?? 1e-4, atol: tolerance ?? 2e-5, equalNan: true })) return;
    assert.unreachable(`${label} output ${i} is off by ${a.sub(b).abs().max().item()}`);
  });
}

/** Holds a file, as our own importer reads it, to the model at each of `argumentLists`. */
export async function assertRoundTrip(path: string, model, ...argumentLists: unknown[][]) {
  const loaded = await onnx.load(path);
  for (const args of argumentLists) {
    assertAgree(expectedOf(loaded, tensorsIn(args)), expectedOf(model, args));
  }
}

/** What a viewer would show of a file. */
export function contentsOf(path: string) {
  const { graph, opsetImport, metadataProps } = decodeModel(readFileSync(path));
  const shapes = (ports) =>
    Object.fromEntries(
      ports.map(({ name, type }) => [
        name,
        type.tensorType.shape.dim.map(
          (dim) => dim.dimParam || (dim.value ? toNumber(dim.dimValue) : "?"),
        ),
      ]),
    );
  return {
    opsets: opsetImport.map(({ domain, version }) => `${domain}${toNumber(version)}`),
    inputs: shapes(graph.input),
    outputs: shapes(graph.output),
    interface: [...graph.input, ...graph.output].map(({ type }) =>
      dataTypeOf(type.tensorType?.elemType),
    ),
    nodes: graph.node,
    types: graph.node.map(({ opType }) => opType),
    initializers: graph.initializer,
    names: graph.initializer.map(({ name }) => name),
    metadata: metadataProps,
  };
}

export function assertNodes(path: string, wanted = "") {
  const { types } = contentsOf(path);
  if (wanted.startsWith("=")) return assert.is(types.join(" "), wanted.slice(1));
  for (const type of wanted.split(" ").filter(Boolean)) {
    assert.ok(types.includes(type), `no ${type} among ${types.join(" ")}`);
  }
}

export async function assertRefused(saving: Promise<unknown>, message: RegExp) {
  const error = await saving.then(
    () => assert.unreachable(`no error like ${message}`),
    (caught) => caught,
  );
  assert.match(error.message, message);
}
