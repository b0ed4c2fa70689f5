// TensorFlow.js graph models: model.json, and the shards of weights beside it.

import { tensorOf, type Tensor } from "../../../autograd";
import { readArray, storedLength, type Layout } from "../array";
import { readUpTo, streamOfChunks, type ByteSource } from "../../io/bytes";
import { mismatch, quote } from "../../io/diagnose";
import { besideFile, withFile } from "../../io/files";
import { readJson } from "../../io/json";
import type { Attribute } from "../onnx/graph";
import { isElementType, needsConverting, typeName, type GraphDef, type NodeDef } from "./graph-def";
import { Json } from "./json";

const MAX_JSON_BYTES = 2 ** 26;

function attributeOf(value: Json): Attribute | undefined {
  const list = (key: string): Json[] => value.get("list").list(key);
  const [s, i, f, b, type, shape] = ["s", "i", "f", "b", "type", "shape"].map((key) =>
    value.get(key),
  );
  if (list("s").length > 0)
    return { kind: "strings", value: list("s").map((each) => each.decoded()) };
  if (list("i").length > 0) return { kind: "ints", value: list("i").map((each) => each.integer()) };
  if (list("f").length > 0)
    return { kind: "floats", value: list("f").map((each) => each.number()) };
  if (s.exists) return { kind: "string", value: s.decoded() };
  if (i.exists) return { kind: "int", value: i.integer() };
  if (f.exists) return { kind: "float", value: f.number() };
  if (b.exists) return { kind: "int", value: b.value ? 1n : 0n };
  if (type.exists)
    return {
      kind: "string",
      value: typeName(typeof type.value === "number" ? type.value : type.text()),
    };
  if (!shape.exists || shape.get("unknownRank").value) return undefined;
  const sizes = shape.list("dim").map((dim) => dim.get("size"));
  return { kind: "ints", value: sizes.map((size) => (size.exists ? size.integer() : 0n)) };
}

function layoutOf(owner: string, weight: Json): Layout {
  const quantization = weight.get("quantization");
  const type = (quantization.exists ? quantization : weight).get("dtype").text();
  if (!isElementType(type))
    throw mismatch(owner, "weights that are numbers", `the type ${quote(type)}`);
  return { type, shape: weight.list("shape").map((size) => size.number()) };
}

/** Quantized integers stand for `min + scale * value`. */
function restored(stored: Tensor, weight: Json): Tensor {
  const quantization = weight.get("quantization");
  if (!quantization.exists || stored.dtype === "float32") return stored;
  const [scale, min] = ["scale", "min"].map((key) => quantization.get(key).number());
  const values = stored.to("float64").mul(scale).add(min);
  return weight.get("dtype").text() === "int32"
    ? values.add(0.5).floor().to("int32")
    : values.to("float32");
}

/** The weights of a group lie one after another, across its shards. */
async function readGroup(file: string, group: Json, weights: Map<string, Tensor>): Promise<void> {
  const names = group.list("paths").map((path) => path.text());
  const shards: Uint8Array[] = [];
  const paths = new Set<string>();
  for (const name of names) {
    const path = await besideFile(file, file, name);
    if (paths.has(path)) throw mismatch(file, "each shard once", `${quote(name)} twice`);
    paths.add(path);
    shards.push(await withFile(path, (shard) => readUpTo(shard, 0, shard.size)));
  }
  const entries = group.list("weights").map((weight) => {
    const name = weight.get("name").text();
    const owner = `${file}: ${quote(name)}`;
    const layout = layoutOf(owner, weight);
    return { weight, name, layout, length: storedLength(owner, layout) };
  });
  const [needed, found] = [entries, shards].map((list) =>
    list.reduce((sum, { length }) => sum + length, 0),
  );
  if (needed !== found) {
    const sizes = shards.map(({ length }, i) => `${length} in ${quote(names[i])}`);
    throw mismatch(file, `${needed} bytes of weights`, sizes.join(", ") || "no shard");
  }
  const stream = streamOfChunks(
    file,
    found,
    (async function* () {
      yield* shards;
    })(),
  );
  for (const { weight, name, layout } of entries) {
    weights.set(name, restored(tensorOf(await readArray(stream, layout)), weight));
  }
}

export async function readGraphModel(
  source: ByteSource,
  path: string | undefined,
): Promise<GraphDef> {
  const { name: file } = source;
  const model = new Json(file, await readJson(source, MAX_JSON_BYTES, "a graph model"));
  const topology = model.get("modelTopology");
  if (model.get("format").value === "layers-model" || topology.get("model_config").exists) {
    throw needsConverting(file, "a TensorFlow.js layers model", "tfjs_layers_model");
  }
  if (!topology.get("node").exists)
    throw mismatch(file, "a TensorFlow.js graph model", "JSON without modelTopology.node");
  if (path === undefined)
    throw mismatch(file, "the path of model.json, to find its shards by", "only its bytes");

  const weights = new Map<string, Tensor>();
  for (const group of model.list("weightsManifest")) await readGroup(path, group, weights);
  const nodes = topology.list("node").map((node): NodeDef => {
    const [name, op] = [node.get("name").text(), node.get("op").text()];
    if (op === "Const" && !weights.has(name))
      throw mismatch(file, `a weight for the constant ${quote(name)}`, "none");
    const attributes = node
      .get("attr")
      .entries()
      .flatMap(([key, value]): [string, Attribute][] => {
        const attribute = attributeOf(value);
        return attribute ? [[key, attribute]] : [];
      });
    const inputs = node.list("input").map((input) => input.text());
    return {
      name,
      op,
      inputs,
      attributes: new Map(attributes),
      value: op === "Const" ? weights.get(name) : undefined,
    };
  });
  const signature = [model, model.get("userDefinedMetadata")]
    .map((each) => each.get("signature"))
    .find(({ exists }) => exists);
  const outputs = signature
    ?.get("outputs")
    .entries()
    .map(([, output]) => output.get("name").text());
  return {
    format: "TensorFlow.js graph model",
    nodes,
    outputs: outputs?.length ? outputs : undefined,
  };
}
