// What the objects in a checkpoint's pickle amount to as data, one level at a time.

import { viewOf } from "../../io/bytes";
import { mismatch } from "../../io/diagnose";
import { Call, type Pickled } from "../pickle";
import type { Archive } from "./archive";
import { nameOf, tensorOf, type RefusedTensor, type TensorView } from "./tensors";

const MAX_DEPTH = 200;
const MAX_KEY_LENGTH = 10_000;

// A pickle can refer to one value many times, so a walk has a budget that grows with its length.
const FREE_STEPS = 500_000;
const MAX_STEPS = 20_000_000;
const KEY_CHARACTERS_PER_STEP = 32;

export type Entry = readonly [key: string, value: Pickled];

/** A value that holds others. The entries of a module are those of its state dict. */
export class Branch {
  constructor(
    readonly kind: "list" | "dict" | "module" | "object",
    readonly entries: readonly Entry[],
  ) {}

  get(key: string): Pickled | undefined {
    return this.entries.find(([name]) => name === key)?.[1];
  }
}

export type Scalar = null | boolean | number | bigint | string;

/** What has no meaning as data, such as a class or a function, is `null`. */
export type Meaning = Scalar | Uint8Array | Branch | TensorView | RefusedTensor;

const SEQUENCE = /^(torch\.Size|(builtins|__builtin__)\.(frozen)?set|torch\.jit\._pickle\.\w+)$/;
const DICT = /^(builtins\.dict|collections\.(OrderedDict|defaultdict))$/;
const NUMPY_SCALAR = /^numpy\._?core\.multiarray\.scalar$/;

const isScripted = (value: Pickled): boolean =>
  value instanceof Call && nameOf(value.callee).startsWith("__torch__.");

const listOf = (items: readonly Pickled[]): Branch =>
  new Branch(
    "list",
    items.map((item, i) => [String(i), item]),
  );

/** Protocol 2 has no bytes, and writes a call that would encode a string. */
function bytesIn(value: Pickled | undefined): Uint8Array | undefined {
  if (value instanceof Uint8Array) return value;
  const text = value instanceof Call && nameOf(value.callee) === "_codecs.encode" && value.args[0];
  if (typeof text !== "string" || text.length > 8) return undefined;
  return Uint8Array.from(text, (character) => character.charCodeAt(0));
}

/** Learning rates and metrics are often NumPy's numbers. */
function numpyScalar([dtype, data]: readonly Pickled[]): Scalar {
  const bytes = bytesIn(data);
  if (!bytes || !(dtype instanceof Call) || !Array.isArray(dtype.state)) return null;
  const [code] = dtype.args;
  const [view, little] = [viewOf(bytes), dtype.state[1] !== ">"];
  if (code === "f8" && bytes.length === 8) return view.getFloat64(0, little);
  if (code === "f4" && bytes.length === 4) return view.getFloat32(0, little);
  if (code === "i8" && bytes.length === 8) return Number(view.getBigInt64(0, little));
  if (code === "i4" && bytes.length === 4) return view.getInt32(0, little);
  return code === "b1" && bytes.length === 1 ? bytes[0] !== 0 : null;
}

/** Goes through a pickle within limits of depth and work, and follows no cycle. */
export class Walker {
  private readonly ancestors = new Set<Pickled>();
  private readonly name: string;
  private readonly maxSteps: number;
  private steps = 0;

  constructor({ name, pickleLength }: Archive) {
    this.name = name;
    this.maxSteps = Math.min(FREE_STEPS + 4 * pickleLength, MAX_STEPS);
  }

  meaningOf(value: Pickled | undefined): Meaning {
    if (value === undefined || this.ancestors.has(value)) return null;
    if (typeof value !== "object" || value === null || value instanceof Uint8Array) return value;
    if (Array.isArray(value)) return listOf(this.counted(value));
    return value instanceof Call ? (tensorOf(value) ?? this.resultOf(value)) : null;
  }

  /** The branch that `value` is, or else one without entries. */
  branchOf(value: Pickled | undefined): Branch {
    const meaning = this.meaningOf(value);
    return meaning instanceof Branch ? meaning : new Branch("dict", []);
  }

  /** Runs `visit`, which goes through the entries of `value`. */
  within<Result>(value: Pickled, visit: () => Result): Result {
    if (this.ancestors.size >= MAX_DEPTH) {
      throw mismatch(this.name, `at most ${MAX_DEPTH} levels of nesting`, "more");
    }
    this.ancestors.add(value);
    const result = visit();
    this.ancestors.delete(value);
    return result;
  }

  /** The dotted key of the entry `name` of the value at `path`. */
  join(path: string | undefined, name: string): string {
    const key = path === undefined ? name : `${path}.${name}`;
    if (key.length > MAX_KEY_LENGTH) {
      throw mismatch(this.name, `keys of at most ${MAX_KEY_LENGTH} characters`, `${key.length}`);
    }
    this.spend(key.length / KEY_CHARACTERS_PER_STEP);
    return key;
  }

  private spend(steps: number): void {
    if ((this.steps += steps) <= this.maxSteps) return;
    const expected = `at most ${this.maxSteps} values from a pickle of this size`;
    throw mismatch(this.name, expected, "more (it refers to the same ones again and again)");
  }

  private counted<Item>(items: readonly Item[]): readonly Item[] {
    this.spend(items.length);
    return items;
  }

  /** The entries of a dict. One whose key is no string or number goes by its position. */
  private entriesOf(value: Pickled | undefined): Entry[] {
    if (!(value instanceof Call)) return [];
    // Python 2 gave an OrderedDict its entries as an argument.
    const [given] = value.args;
    const pairs = Array.isArray(given) && DICT.test(nameOf(value.callee)) ? given : value.entries;
    return this.counted<Pickled>(pairs).map((pair, i) => {
      const [key = null, item = null] = Array.isArray(pair) ? pair : [];
      const isPlain = ["string", "number", "boolean"].includes(typeof key);
      return [String(isPlain ? key : i), item];
    });
  }

  private itemsOf(value: Pickled | undefined): readonly Pickled[] {
    const isWrapped = value instanceof Call && SEQUENCE.test(nameOf(value.callee));
    const items = isWrapped ? value.args[0] : value;
    return Array.isArray(items) ? this.counted(items) : [];
  }

  private resultOf(call: Call): Meaning {
    const { args, state, items, entries } = call;
    const name = nameOf(call.callee);
    if (entries.length > 0 || DICT.test(name)) return new Branch("dict", this.entriesOf(call));
    if (items.length > 0) return listOf(this.counted(items));
    if (SEQUENCE.test(name)) return listOf(this.itemsOf(call));
    if (NUMPY_SCALAR.test(name)) return numpyScalar(args);
    // An object with slots has two dicts of fields.
    const parts = Array.isArray(state) ? state.slice(0, 2) : [state];
    const object = new Branch(
      "object",
      parts.flatMap((part) => this.entriesOf(part)),
    );
    if (isScripted(call)) return this.scriptedModule(object, state);
    if (object.get("_parameters") && object.get("_modules")) return this.module(object);
    if (object.entries.length > 0) return object;
    // A named tuple keeps its values, but not their names.
    return call.isNew && args.length > 0 ? listOf(this.counted(args)) : null;
  }

  private module(object: Branch): Branch {
    const hidden = new Set(this.itemsOf(object.get("_non_persistent_buffers_set")));
    return new Branch("module", [
      ...this.entriesOf(object.get("_parameters")),
      ...this.entriesOf(object.get("_buffers")).filter(([name]) => !hidden.has(name)),
      ...this.entriesOf(object.get("_modules")),
    ]);
  }

  /** Only TorchScript's code says which fields are in the state dict, so this keeps every tensor. */
  private scriptedModule(object: Branch, state: Pickled): Branch {
    if (Array.isArray(state)) return listOf(this.counted(state));
    const isKept = ([, value]: Entry): boolean =>
      isScripted(value) || (value instanceof Call && tensorOf(value) !== undefined);
    return new Branch("module", object.entries.filter(isKept));
  }
}
