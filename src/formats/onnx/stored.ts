// Reads every tensor of a model: from its messages, from gaps in them, or from external files.

import { fromValues, type Tensor } from "../../../autograd";
import type { NdArray } from "../../../kernels/backend";
import { FileError } from "../../../kernels/base/errors";
import { formatShape, sizeOf } from "../../../kernels/base/shape";
import { allocate, readArray, type Layout } from "../array";
import { readBytes, streamOf, type ByteSource, type ByteStream } from "../../io/bytes";
import { mismatch, quote } from "../../io/diagnose";
import { besideFile, withFile } from "../../io/files";
import type { Tensors } from "./parse";
import { bitsOf, dataTypeOf, isPacked } from "./proto/data-types";
import type * as proto from "./proto/messages";
import {
  checkLength,
  densify,
  fromRaw,
  readHeader,
  readShape,
  storedRuns,
  toTensor,
  type Header,
} from "./proto/tensors";
import type { Skimmed } from "./skim";
import { dataTypeOfTensor, withDataType } from "./values";

// The size of a file bounds neither what sparse tensors nor what overlapping external ones take.
const MAX_SPARSE_ELEMENTS = 2 ** 28;
const MAX_REREADS = 4;

type Stored = proto.TensorProto | proto.SparseTensorProto;

function* inAttributes(attributes: readonly proto.AttributeProto[]): Generator<Stored> {
  for (const { t, sparseTensor, tensors, g } of attributes) {
    if (t) yield t;
    if (sparseTensor) yield sparseTensor;
    yield* tensors;
    if (g) yield* inGraph(g);
  }
}

function* inGraph(graph: proto.GraphProto): Generator<Stored> {
  yield* graph.initializer;
  yield* graph.sparseInitializer;
  for (const { attribute } of graph.node) yield* inAttributes(attribute);
}

function* inModel({ graph, functions }: proto.ModelProto): Generator<Stored> {
  if (graph) yield* inGraph(graph);
  for (const { node, attributeProto } of functions) {
    yield* inAttributes([...attributeProto, ...node.flatMap(({ attribute }) => attribute)]);
  }
}

/** Where the values of tensors can be. */
export interface Places {
  readonly source: ByteSource;
  readonly skimmed: Skimmed;
  readonly started: ReadonlyMap<number, Promise<NdArray>>;
  readonly path: string | undefined;
}

/**
 * Starts to read the gaps that need no conversion, by where each starts. Other threads then fill them
 * while this one decodes the graph.
 */
export function startReading(source: ByteSource, { gaps }: Skimmed): Places["started"] {
  // All are allocated first, since the heap grows slowly while other threads fault in its pages.
  const arrays = [...gaps].flatMap(([start, { length, code }]) => {
    const type = dataTypeOf(code);
    if (type !== "float32" && type !== "int8" && type !== "uint8") return [];
    const layout: Layout = { type, shape: [Math.floor((8 * length) / bitsOf(type))] };
    return { start, layout, values: allocate(source.name, layout) };
  });
  return new Map(
    arrays.map(({ start, layout, values }) => {
      const read = readArray(streamOf(source, start), layout, values);
      // A damaged file may be refused before anything waits for this.
      read.catch(() => undefined);
      return [start, read];
    }),
  );
}

/** Reads raw values in pieces, so that those of float16 are never held whole beside their result. */
async function readRaw(stream: ByteStream, header: Header): Promise<Tensor> {
  const { type, shape, length } = header;
  if (isPacked(type)) {
    const bytes = await readBytes(stream, length, "its values");
    return fromRaw(stream.name, header, (raw) => raw.set(bytes));
  }
  const { values, dtype } = await readArray(stream, { type, shape });
  return fromValues(values, shape, dtype);
}

class TensorReader {
  /** The bytes that have been read from each external file. */
  private readonly taken = new Map<string, number>();
  private sparseElements = 0;

  constructor(private readonly places: Places) {}

  private async external(name: string, entries: proto.Entry[], header: Header): Promise<Tensor> {
    const settings = new Map(entries.map(({ key, value }) => [key, value]));
    const count = (key: string, fallback: number): number => {
      const text = settings.get(key) ?? String(fallback);
      if (/^\d{1,15}$/.test(text)) return Number(text);
      throw mismatch(name, `the ${key} of its external data to be a number`, quote(text));
    };
    const { path } = this.places;
    if (path === undefined) {
      throw new FileError(`${name} is in an external file. Load the model from its path.`);
    }
    const offset = count("offset", 0);
    checkLength(name, header, count("length", 0) || header.length);
    const location = settings.get("location") ?? "";
    const file = await besideFile(name, path, location);
    // A download cache keeps one copy of files with the same contents, so each name counts apart.
    const id = `${file}/${location.split(/[/\\]/).at(-1)?.toLowerCase()}`;
    return withFile(file, (source) => {
      if (offset + header.length > source.size) {
        const expected = `${offset + header.length} bytes in ${file}`;
        throw mismatch(name, expected, `${source.size} (is it truncated, or a Git LFS pointer?)`);
      }
      const taken = (this.taken.get(id) ?? 0) + header.length;
      this.taken.set(id, taken);
      if (taken > MAX_REREADS * source.size) {
        throw mismatch(
          name,
          `tensors that share ${file} at most ${MAX_REREADS} times over`,
          "more",
        );
      }
      return readRaw(streamOf(source, offset, name), header);
    });
  }

  private async values(name: string, message: proto.TensorProto, header: Header): Promise<Tensor> {
    if (message.dataLocation === 1) return this.external(name, message.externalData, header);
    const { source, skimmed, started } = this.places;
    const startOf = (run: Uint8Array): number => run.byteOffset - skimmed.bytes.byteOffset;
    const [runs] = storedRuns(message, header.type);
    const unread = runs.filter((run) => run.length > 0 && skimmed.gaps.has(startOf(run)));
    if (unread.length === 0 || runs.length > 1) {
      for (const run of unread) await source.readInto(run, startOf(run));
      return toTensor(name, message);
    }
    checkLength(name, header, runs[0].length);
    const start = startOf(runs[0]);
    const early = skimmed.gaps.get(start)?.code === message.dataType && (await started.get(start));
    return early
      ? fromValues(early.values, header.shape, early.dtype)
      : readRaw(streamOf(source, start, name), header);
  }

  async dense(message: proto.TensorProto): Promise<Tensor> {
    const name = `${this.places.source.name}: tensor ${quote(message.name)}`;
    const header = readHeader(name, message);
    return withDataType(await this.values(name, message, header), header.type);
  }

  async sparse({ values, indices, dims }: proto.SparseTensorProto): Promise<Tensor> {
    const name = `${this.places.source.name}: sparse tensor ${quote(values?.name ?? "")}`;
    if (!values || !indices) throw mismatch(name, "values and indices", "not both");
    const shape = readShape(name, dims);
    if ((this.sparseElements += sizeOf(shape)) > MAX_SPARSE_ELEMENTS) {
      throw mismatch(name, "at most 2^28 elements in all sparse tensors", formatShape(shape));
    }
    const given = await this.dense(values);
    const dense = densify(name, shape, given, await this.dense(indices));
    return withDataType(dense, dataTypeOfTensor(given));
  }
}

export async function readTensors(model: proto.ModelProto, places: Places): Promise<Tensors> {
  const reader = new TensorReader(places);
  const tensors = new Map<Stored, Tensor>();
  for (const message of inModel(model)) {
    const tensor = "dataType" in message ? reader.dense(message) : reader.sparse(message);
    tensors.set(message, await tensor);
  }
  return tensors;
}
