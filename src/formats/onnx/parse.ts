// From the messages of a model to its graph. Calls of local functions are replaced by their nodes.

import type { Tensor } from "../../../autograd";
import { FileError } from "../../../kernels/base/errors";
import { mismatch, quote } from "../../io/diagnose";
import { customOperator, normalizeDomain } from "./custom";
import { blame, describeNode } from "./graph";
import type { Attribute, Axis, OnnxGraph, OnnxNode, ValueInfo, ValueType } from "./graph";
import { declaredParameters } from "./learned";
import { NodeCall } from "./operator";
import { constantOperators } from "./ops/constant";
import { dataTypeOf, describeCode } from "./proto/data-types";
import { attributeCodes, toBigInt, toNumber } from "./proto/messages";
import type * as proto from "./proto/messages";
import { checkClosed, connect } from "./sort";

/** Subgraphs and calls of functions, one inside the other. */
const MAX_DEPTH = 32;

/** A small file of functions that call each other could otherwise expand without end. */
const MAX_INLINED = 250_000;

/** The tensors of a model, which are read before its graph. */
export type Tensors = ReadonlyMap<proto.TensorProto | proto.SparseTensorProto, Tensor>;

/** Where a node stands: in the model itself, or in one call of a function. */
interface Site {
  readonly opsets: ReadonlyMap<string, number>;
  readonly depth: number;
  /** What the names of nodes start with. */
  readonly prefix: string;
  readonly arguments: ReadonlyMap<string, Attribute>;
  rename(value: string): string;
}

function readOpsets(imports: readonly proto.OperatorSetIdProto[]): [string, number][] {
  return imports.map(({ domain, version }) => [normalizeDomain(domain), toNumber(version)]);
}

function readAxis({ value, dimValue, dimParam }: proto.Dimension): Axis {
  // Some exporters write -1 or "?" for a dynamic axis.
  if (value === "dimValue") return toNumber(dimValue) < 0 ? null : toNumber(dimValue);
  return value === "dimParam" && !["", "?"].includes(dimParam) ? dimParam : null;
}

function readType(owner: string, type: proto.TypeProto | null): ValueType | undefined {
  const { tensorType, sequenceType, optionalType } = type ?? {};
  if (sequenceType) return { kind: "sequence", item: readType(owner, sequenceType.elemType) };
  if (optionalType) return { kind: "optional", item: readType(owner, optionalType.elemType) };
  if (!tensorType?.elemType) return undefined;
  const element = dataTypeOf(tensorType.elemType);
  if (!element)
    throw mismatch(owner, "a supported element type", describeCode(tensorType.elemType));
  return { kind: "tensor", type: element, shape: tensorType.shape?.dim.map(readAxis) };
}

/** The first files left out the type of an attribute. */
function guessCode(attribute: proto.AttributeProto): number {
  const { floats, ints, strings, t, g, s } = attribute;
  const kinds = {
    floats: floats.length,
    ints: ints.length,
    strings: strings.length,
    tensor: t,
    graph: g,
    string: s.length,
    float: Object.hasOwn(attribute, "f"),
  };
  const kind = Object.entries(kinds).find(([, present]) => present)?.[0] ?? "int";
  return attributeCodes[kind as keyof typeof attributeCodes];
}

const functionKey = (domain: string, name: string, overload: string): string =>
  JSON.stringify([normalizeDomain(domain), name, overload]);

const decoder = new TextDecoder();
const text = (bytes: Uint8Array): string => decoder.decode(Uint8Array.from(bytes));

/** PyTorch's second exporter lists the modules around a node, and then the node: `['', 'fc', 'linear']`. */
function layerOf({ metadataProps }: proto.NodeProto): string | undefined {
  const scopes = metadataProps.find(({ key }) => key === "pkg.torch.onnx.name_scopes");
  return scopes?.value.split("'").at(-4);
}

/** It also quotes the call: `%mul : ... (args = (%x, %p_gain, 2.0), kwargs = {})`. */
function argumentsOf({ metadataProps }: proto.NodeProto): string[] | undefined {
  const call = metadataProps.find(({ key }) => key === "pkg.torch.onnx.fx_node");
  return call?.value
    .match(/%\w+/g)
    ?.slice(1)
    .map((name) => name.slice(1).toLowerCase());
}

class Parser {
  private readonly functions: ReadonlyMap<string, proto.FunctionProto>;
  private readonly prefixes = new Set<string>();
  private inlined = 0;

  constructor(
    private readonly file: string,
    functions: readonly proto.FunctionProto[],
    private readonly tensors: Tensors,
  ) {
    this.functions = new Map(functions.map((f) => [functionKey(f.domain, f.name, f.overload), f]));
  }

  private tensor(
    owner: string,
    message: proto.TensorProto | proto.SparseTensorProto | null,
  ): Tensor {
    const tensor = message && this.tensors.get(message);
    if (tensor) return tensor;
    throw mismatch(owner, "a tensor", "none");
  }

  private deeper(site: Site): Site {
    if (site.depth < MAX_DEPTH) return { ...site, depth: site.depth + 1 };
    const expected = `subgraphs and functions nested at most ${MAX_DEPTH} deep`;
    throw mismatch(this.file, expected, "deeper nesting, or a function that calls itself");
  }

  private attribute(node: string, message: proto.AttributeProto, site: Site): Attribute {
    const owner = `${this.file}: attribute ${quote(message.name)} of ${node}`;
    switch (message.type || guessCode(message)) {
      case attributeCodes.float:
        return { kind: "float", value: message.f };
      case attributeCodes.int:
        return { kind: "int", value: toBigInt(message.i) };
      case attributeCodes.string:
        return { kind: "string", value: text(message.s) };
      case attributeCodes.tensor:
        return { kind: "tensor", value: this.tensor(owner, message.t) };
      case attributeCodes.sparseTensor:
        return { kind: "tensor", value: this.tensor(owner, message.sparseTensor) };
      case attributeCodes.type:
        return { kind: "type", value: readType(owner, message.tp) };
      case attributeCodes.floats:
        return { kind: "floats", value: message.floats };
      case attributeCodes.ints:
        return { kind: "ints", value: message.ints.map(toBigInt) };
      case attributeCodes.strings:
        return { kind: "strings", value: message.strings.map(text) };
      case attributeCodes.tensors:
        return { kind: "tensors", value: message.tensors.map((item) => this.tensor(owner, item)) };
      case attributeCodes.graph:
        if (message.g) return { kind: "graph", value: this.graph(message.g, this.deeper(site)) };
    }
    throw mismatch(owner, "a value of a supported type", `none (type ${message.type})`);
  }

  private attributes(
    node: string,
    messages: readonly proto.AttributeProto[],
    site: Site,
  ): Map<string, Attribute> {
    const attributes = new Map<string, Attribute>();
    for (const message of messages) {
      const { name, refAttrName } = message;
      const value = refAttrName
        ? site.arguments.get(refAttrName)
        : this.attribute(node, message, site);
      if (value) attributes.set(name, value);
    }
    return attributes;
  }

  /** The nodes of `callee`, with names of their own and the values and attributes of `call`. */
  private inline(call: OnnxNode, callee: proto.FunctionProto, site: Site): OnnxNode[] {
    if (call.inputs.length > callee.input.length || call.outputs.length > callee.output.length) {
      const expected = `at most ${callee.input.length} inputs and ${callee.output.length} outputs`;
      throw mismatch(`${this.file}: ${describeNode(call)}`, expected, "more");
    }
    let prefix = `${call.name}/`;
    while (this.prefixes.has(prefix)) prefix = `${call.name}_${this.prefixes.size}/${prefix}`;
    this.prefixes.add(prefix);
    const names = new Map(callee.input.map((name, i) => [name, call.inputs[i] ?? ""]));
    const copies: OnnxNode[] = [];
    callee.output.forEach((name, i) => {
      const [known, output] = [names.get(name), call.outputs[i]];
      if (!output) return;
      if (known === undefined) return void names.set(name, output);
      const identity = { type: "Identity", domain: "", version: site.opsets.get("") ?? 1 };
      copies.push({ ...call, ...identity, inputs: [known], outputs: [output] });
    });
    const defaults = this.attributes(describeNode(call), callee.attributeProto, site);
    const inside: Site = {
      ...this.deeper(site),
      opsets: new Map([...site.opsets, ...readOpsets(callee.opsetImport)]),
      prefix,
      arguments: new Map([...defaults, ...call.attributes]),
      rename: (name) => name && (names.get(name) ?? prefix + name),
    };
    return [...callee.node.flatMap((node) => this.node(node, inside)), ...copies];
  }

  private node(message: proto.NodeProto, site: Site): OnnxNode[] {
    if (site.prefix && ++this.inlined > MAX_INLINED) {
      throw mismatch(this.file, `functions that expand to at most ${MAX_INLINED} nodes`, "more");
    }
    const { opType: type, input, output } = message;
    const domain = normalizeDomain(message.domain);
    const name = site.prefix + (message.name || output.find(Boolean) || type);
    const title = describeNode({ type, name });
    const callee = this.functions.get(functionKey(domain, type, message.overload));
    const version = site.opsets.get(domain) ?? (domain ? 1 : undefined);
    if (version === undefined) throw mismatch(this.file, `an opset for ${title}`, "none");
    const node: OnnxNode = {
      name,
      type,
      domain,
      version,
      inputs: input.map(site.rename),
      outputs: output.map(site.rename),
      attributes: this.attributes(title, message.attribute, site),
      layer: layerOf(message),
      arguments: argumentsOf(message),
    };
    return callee && !customOperator(domain, type) ? this.inline(node, callee, site) : [node];
  }

  /** The value of a Constant node. Any other node has none. */
  private constantOf(node: OnnxNode): Tensor | undefined {
    if (node.type !== "Constant" || node.domain || node.outputs.length !== 1) return undefined;
    const call = new NodeCall(node, [], { training: false, runGraph: () => [] });
    const { Constant } = constantOperators;
    try {
      return Constant.unsupported?.(call) ? undefined : (Constant.run(call) as Tensor);
    } catch (cause) {
      throw new FileError(`${this.file}: ${blame(cause, node).message}`, { cause });
    }
  }

  graph(message: proto.GraphProto, site: Site): OnnxGraph {
    const initializers = new Map<string, Tensor>();
    const define = (name: string, tensor: Tensor): void => {
      if (initializers.has(name)) throw mismatch(this.file, `one value ${quote(name)}`, "two");
      initializers.set(name, tensor);
    };
    for (const item of [...message.initializer, ...message.sparseInitializer]) {
      const name = "name" in item ? item.name : (item.values?.name ?? "");
      define(site.rename(name), this.tensor(this.file, item));
    }
    const info = ({ name, type }: proto.ValueInfoProto): ValueInfo => ({
      name: site.rename(name),
      type: readType(`${this.file}: value ${quote(name)}`, type),
    });
    const inputs = message.input.map(info).filter(({ name }) => !initializers.has(name));
    const nodes = message.node
      .flatMap((node) => this.node(node, site))
      .filter((node) => {
        const constant = this.constantOf(node);
        if (constant && node.outputs[0]) define(node.outputs[0], constant);
        return !constant;
      });
    const outputs = message.output.map(info);
    return connect(this.file, { name: message.name, inputs, outputs, initializers, nodes });
  }
}

/** The checked graph of `model`. `file` is for errors. */
export function parseGraph(file: string, model: proto.ModelProto, tensors: Tensors): OnnxGraph {
  if (!model.graph?.output.length) throw mismatch(file, "a graph with outputs", "none");
  // Files from before opsets existed mean the first.
  const implied: [string, number][] = toNumber(model.irVersion) < 3 ? [["", 1]] : [];
  const graph = new Parser(file, model.functions, tensors).graph(model.graph, {
    opsets: new Map([...implied, ...readOpsets(model.opsetImport)]),
    depth: 0,
    prefix: "",
    arguments: new Map(),
    rename: (name) => name,
  });
  checkClosed(file, graph);
  return { ...graph, parameters: declaredParameters(model) };
}
