// The format of a definition, and every check of it that needs no shapes.

import { isPlainObject } from "../../autograd";
import { arrayClasses, isDType, type DType } from "../../kernels/base/dtype";
import {
  accepts,
  expectation,
  type Attribute,
  type OpenShape,
  type OpenSpec,
  type Values,
} from "./attributes";
import { inputsFirst } from "./order";
import { show, type Problems } from "./problems";
import { layerTypes, type RegisteredType } from "./registry";

/** A model as data that JSON can hold. */
export interface Definition {
  /** The version of the format: 1. */
  readonly version: number;
  readonly name?: string;
  /** The arguments of `forward`. A size of `null` is open. The dtype defaults to `"float32"`. */
  readonly inputs: readonly {
    readonly name: string;
    readonly shape: OpenShape;
    readonly dtype?: DType;
  }[];
  /** In any order. */
  readonly layers: readonly {
    readonly name: string;
    readonly type: string;
    readonly attributes?: Values;
  }[];
  /** From an input or a layer to a layer, which gets its inputs in this order. */
  readonly connections: readonly { readonly from: string; readonly to: string }[];
  /** What `forward` returns. Defaults to the layers that no connection leaves. */
  readonly outputs?: readonly string[];
}

/** Values that replace those of a definition, by the name of the input or the layer. */
export interface Overrides {
  readonly inputShapes?: Readonly<Record<string, OpenShape>>;
  readonly attributes?: Readonly<Record<string, Values>>;
}

export interface ParsedLayer {
  readonly name: string;
  /** What problems call it. */
  readonly subject: string;
  readonly type: RegisteredType | undefined;
  readonly given: Values;
  readonly sources: string[];
  /** Whether nothing is wrong with the layer itself, so that its shapes can be tried. */
  sound: boolean;
}

export interface Parsed {
  readonly name: string;
  /** An input that has a problem has no spec. */
  readonly inputs: ReadonlyMap<string, OpenSpec | undefined>;
  /** In the order in which they run. */
  readonly layers: readonly ParsedLayer[];
  readonly outputs: readonly string[];
}

const VERSION = 1;
const MAX_RANK = 64;
const MAX_CYCLE_SHOWN = 12;
const CONTAINER = /^(Sequential|Module(List|Dict)?|Residual|Sum|Product)$/i;
const ROOT = "The definition";
const inputShape: Attribute = { type: "integers", min: 1, max: 2 ** 24, nullable: true };

export function own<Value>(
  record: Readonly<Record<string, Value>>,
  key: string,
): Value | undefined {
  return Object.hasOwn(record, key) ? record[key] : undefined;
}

class Parser {
  private readonly inputs = new Map<string, OpenSpec | undefined>();
  private readonly layers = new Map<string, ParsedLayer>();
  private names: string[] = [];

  constructor(
    private readonly definition: Values,
    private readonly overrides: Overrides,
    private readonly problems: Problems,
  ) {}

  parse(): Parsed {
    const { definition, overrides, problems, inputs, layers } = this;
    const fields = ["version", "name", "inputs", "layers", "connections", "outputs"];
    problems.checkKeys(ROOT, "field", definition, fields);
    const { version, name = "" } = definition;
    if (version !== VERSION) problems.expected(ROOT, `"version" to be ${VERSION}`, version);
    if (typeof name !== "string") problems.expected(ROOT, '"name" to be a string', name);

    this.each("inputs", "Input", ["name", "shape", "dtype"], this.readInput);
    this.each("layers", "Layer", ["name", "type", "attributes"], this.readLayer);
    this.names = [...inputs.keys(), ...layers.keys()];
    problems.checkKeys("inputShapes", "input", overrides.inputShapes ?? {}, [...inputs.keys()]);
    for (const key of Object.keys(overrides.attributes ?? {}))
      this.refer("attributes", "names", key);

    const connected = new Set<string>();
    this.each("connections", "Connection", ["from", "to"], (entry, subject) => {
      const target = this.readConnection(entry, subject);
      if (target) connected.add(target.name);
    });
    for (const layer of layers.values()) this.checkInputCount(layer);
    // Nothing may depend on the order of the layers in the file.
    const all = [...new Set([...connected, ...[...layers.keys()].sort()])];
    const outputs = this.readOutputs(all);
    return { name: String(name), inputs, layers: this.sort([...outputs, ...all]), outputs };
  }

  private each(
    field: string,
    kind: string,
    keys: readonly string[],
    read: (this: Parser, entry: Values, subject: string) => void,
  ): void {
    const list = this.definition[field];
    const form = `{ ${keys.join(", ")} }`;
    if (!Array.isArray(list) || list.length === 0) {
      return this.problems.expected(ROOT, `"${field}" to be an array of one or more ${form}`, list);
    }
    for (const [index, entry] of list.entries()) {
      const named = typeof entry?.name === "string" && entry.name !== "";
      const subject = named ? `${kind} ${show(entry.name)}` : `${field}[${index}]`;
      if (isPlainObject(entry)) {
        this.problems.checkKeys(subject, "field", entry, keys);
        read.call(this, entry, subject);
      } else {
        this.problems.expected(subject, `an object ${form}`, entry);
      }
    }
  }

  /** Whether connections can refer to an input or a layer by `name`. */
  private isNewName(subject: string, name: unknown): name is string {
    if (typeof name !== "string" || name === "") {
      this.problems.expected(subject, "a name of one or more characters", name);
      return false;
    }
    if (name.includes(".")) {
      this.problems.add(
        subject,
        "has a dot in its name, but dots divide the keys of a state dict.",
      );
    }
    if (!this.inputs.has(name) && !this.layers.has(name)) return true;
    const holder = this.inputs.has(name) ? "an input" : "a layer";
    this.problems.add(subject, `has a duplicate name: ${holder} already has it.`);
    return false;
  }

  private readInput({ name, shape: declared, dtype = "float32" }: Values, subject: string): void {
    const { problems } = this;
    const isNew = this.isNewName(subject, name);
    const shape = (isNew ? own(this.overrides.inputShapes ?? {}, name) : undefined) ?? declared;
    const isShape = Array.isArray(shape) && shape.length <= MAX_RANK && accepts(inputShape, shape);
    if (!isShape) {
      const sizes = `sizes from ${inputShape.min} to ${inputShape.max}, and null for the batch`;
      problems.expected(subject, `a shape such as [null, 784], with ${sizes}`, shape);
    }
    if (!isDType(dtype)) {
      problems.expected(subject, `a dtype (${Object.keys(arrayClasses).join(", ")})`, dtype);
    }
    const spec = isShape && isDType(dtype) ? { shape: [...shape], dtype } : undefined;
    if (isNew) this.inputs.set(name, spec);
  }

  private readLayer({ name, type: typeName, attributes = {} }: Values, subject: string): void {
    const { problems } = this;
    const isNew = this.isNewName(subject, name);
    const before = problems.list.length;
    const type = this.findType(subject, typeName);
    const changes = (isNew ? own(this.overrides.attributes ?? {}, name) : undefined) ?? {};
    const parts = [attributes, changes];
    const misfit = parts.findIndex((part) => !isPlainObject(part));
    if (misfit >= 0) problems.expected(subject, "an object of attributes", parts[misfit]);
    const given = misfit < 0 ? { ...(attributes as Values), ...changes } : {};
    if (type && misfit < 0) this.checkAttributes(subject, type, given);
    const sound = problems.list.length === before;
    if (isNew) this.layers.set(name, { name, subject, type, given, sources: [], sound });
  }

  private findType(subject: string, name: unknown): RegisteredType | undefined {
    const { problems } = this;
    if (typeof name !== "string")
      return void problems.expected(subject, 'a type such as "Linear"', name);
    const type = layerTypes().get(name.toLowerCase());
    if (type) return type;
    if (CONTAINER.test(name)) {
      const instead = "Connect its layers, and join them with Add, Multiply or Concat.";
      problems.add(subject, `has the type ${show(name)}, which is a container. ${instead}`);
    } else if (/^ALiBi$/i.test(name)) {
      problems.add(subject, 'is ALiBi, which an attention layer takes as "positions": "alibi".');
    } else if (/Loss$/i.test(name)) {
      problems.add(subject, `has the type ${show(name)}, but a loss is no part of a model.`);
    } else {
      const known = Array.from(layerTypes().values(), (each) => each.name);
      const hint = problems.hint(name, known) || " Add your own types with nn.registerLayer.";
      problems.add(subject, `has an unknown type ${show(name)}.${hint}`);
    }
    return undefined;
  }

  private checkAttributes(subject: string, { attributes }: RegisteredType, given: Values): void {
    this.problems.checkKeys(subject, "attribute", given, Object.keys(attributes));
    for (const [name, attribute] of Object.entries(attributes)) {
      const value = own(given, name);
      const mayLack = attribute.optional || attribute.infer || attribute.default !== undefined;
      if (value === undefined ? mayLack : accepts(attribute, value)) continue;
      this.problems.expected(
        subject,
        `the attribute "${name}" to be ${expectation(attribute)}`,
        value,
      );
    }
  }

  /** Whether `name` is that of an input or a layer. */
  private refer(subject: string, verb: string, name: unknown): name is string {
    if (typeof name === "string" && (this.inputs.has(name) || this.layers.has(name))) return true;
    const hint = typeof name === "string" ? this.problems.hint(name, this.names) : "";
    this.problems.add(subject, `${verb} ${show(name)}, which is no input or layer.${hint}`);
    return false;
  }

  private readConnection({ from, to }: Values, position: string): ParsedLayer | undefined {
    const { problems } = this;
    const subject = `The connection from ${show(from)} to ${show(to)}`;
    const target = typeof to === "string" ? this.layers.get(to) : undefined;
    if (typeof from !== "string") problems.expected(position, '"from" to be a name', from);
    const starts = typeof from === "string" && this.refer(subject, "starts at", from);
    if (typeof to !== "string") problems.expected(position, '"to" to be a name', to);
    else if (this.refer(subject, "ends at", to) && !target)
      problems.add(subject, "ends at an input.");
    if (!target) return undefined;
    // A dangling connection still counts, or the layer would seem to lack an input too.
    target.sources.push(starts ? from : "");
    return target;
  }

  private checkInputCount(layer: ParsedLayer): void {
    const { length } = layer.sources;
    const [fewest, most] = layer.type?.inputs ?? [0, Infinity];
    if (length >= fewest && length <= most) return;
    const range = most === Infinity ? `${fewest} or more` : `${fewest} to ${most}`;
    const wanted = `${fewest === most ? most : range} input${most === 1 ? "" : "s"}`;
    const found =
      length === 0 ? "no connection leads to it" : `has ${length}: ${show(layer.sources)}`;
    const hint = most === 1 && length > 1 ? " Join them with Add, Multiply or Concat." : "";
    this.problems.add(layer.subject, `takes ${wanted}, but ${found}.${hint}`);
    layer.sound = false;
  }

  private readOutputs(layerNames: readonly string[]): string[] {
    const { outputs } = this.definition;
    if (outputs === undefined) {
      const read = new Set([...this.layers.values()].flatMap(({ sources }) => sources));
      return layerNames.filter((name) => !read.has(name));
    }
    if (!Array.isArray(outputs) || outputs.length === 0 || new Set(outputs).size < outputs.length) {
      this.problems.expected(ROOT, '"outputs" to be an array of different names', outputs);
      return [];
    }
    return [...outputs].filter((name) => this.refer('"outputs"', "names", name));
  }

  /** Puts each layer after its sources. */
  private sort(roots: readonly string[]): ParsedLayer[] {
    const layersOf = (names: readonly string[]): ParsedLayer[] =>
      names.flatMap((name) => this.layers.get(name) ?? []);
    const onCycle = (path: readonly ParsedLayer[], position: number): void => {
      const { name, subject } = path[position];
      const length = path.length - position;
      const shown = path.slice(-Math.min(length, MAX_CYCLE_SHOWN)).reverse();
      const steps = shown.map((layer) => show(layer.name));
      if (length > shown.length) steps.push("...", show(name));
      this.problems.add(subject, `is in a cycle: ${[show(name), ...steps].join(" -> ")}.`);
    };
    return inputsFirst(layersOf(roots), ({ sources }) => layersOf(sources), onCycle);
  }
}

/** Reads as much of a definition as it can, and adds to `problems` for the rest. */
export function parse(definition: unknown, overrides: Overrides, problems: Problems): Parsed {
  if (!isPlainObject(definition)) {
    problems.expected(ROOT, "an object { version, inputs, layers, connections }", definition);
  } else if (Number.isInteger(definition.version) && Number(definition.version) > VERSION) {
    const known = `This release of gradsmith reads version ${VERSION}`;
    problems.add(ROOT, `is of version ${definition.version}. ${known}.`);
  } else {
    return new Parser(definition, overrides, problems).parse();
  }
  return { name: "", inputs: new Map(), layers: [], outputs: [] };
}
