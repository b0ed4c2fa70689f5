// ModuleList and ModuleDict. They have no forward: the module that owns one calls its items.

import {
  activeTracer,
  badArgument,
  checkInteger,
  describe,
  entriesOf,
  isPlainObject,
} from "../autograd";
import { GradsmithError, IndexError } from "../kernels/base/errors";
import { Container, positionOf } from "./child-proxy";
import { Module, type Layer } from "./module";

export function checkModule<Item extends Module>(owner: string, item: Item): Item {
  if (item instanceof Module) return item;
  throw badArgument(owner, "modules, such as new nn.ReLU()", item);
}

function isIterable(value: unknown): value is Iterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.iterator in value;
}

/** A compiled function notices a change to `items` too, although they are in a private field. */
export function watched<Items extends object>(items: Items): Items {
  activeTracer()?.watch?.(items);
  return items;
}

abstract class Collection extends Container {
  forward(): never {
    throw new GradsmithError(`${this.constructor.name} has no forward. Call those of its modules.`);
  }
}

/** A list of modules, named by position. */
export class ModuleList<Item extends Module = Layer> extends Collection {
  readonly #items: Item[] = [];

  constructor(modules: Iterable<Item> = []) {
    super();
    this.extend(modules);
  }

  /** The number of modules. */
  get length(): number {
    return watched(this.#items).length;
  }

  #position(index: number, last = this.length - 1): number {
    const position = checkInteger("ModuleList", "index", index) < 0 ? index + this.length : index;
    if (position >= 0 && position <= last) return position;
    throw new IndexError(`ModuleList: index ${index} is out of range for ${this.length} modules.`);
  }

  /** The module at a position. A negative one counts from the end. */
  at(index: number): Item {
    return this.#items[this.#position(index)];
  }

  /** Replaces the module at a position. */
  set(index: number, module: Item): this {
    this.#items[this.#position(index)] = checkModule("ModuleList", module);
    return this;
  }

  /** Adds a module at the end. */
  append(module: Item): this {
    return this.extend([module]);
  }

  /** Adds modules at the end. */
  extend(modules: Iterable<Item>): this {
    if (!isIterable(modules)) throw badArgument("ModuleList", "an array of modules", modules);
    this.#items.push(...Array.from(modules, (module) => checkModule("ModuleList", module)));
    return this;
  }

  /** Adds a module before a position. */
  insert(index: number, module: Item): this {
    this.#items.splice(this.#position(index, this.length), 0, checkModule("ModuleList", module));
    return this;
  }

  /** Removes the module at a position, by default the last, and returns it. */
  pop(index = -1): Item {
    return this.#items.splice(this.#position(index), 1)[0];
  }

  [Symbol.iterator](): Iterator<Item> {
    return watched(this.#items).values();
  }

  /** @internal */
  findChild(key: string): Item | undefined {
    const position = positionOf(key);
    return position === undefined ? position : watched(this.#items).at(position);
  }

  /** @internal */
  assignChild(key: string, value: unknown): boolean {
    const position = positionOf(key);
    if (position === this.length) this.append(value as Item);
    else if (position !== undefined) this.set(position, value as Item);
    return position !== undefined;
  }

  /** @internal */
  removeChild(key: string): void {
    this.pop(Number(key));
  }

  /** @internal */
  override scopeFields(): [string, unknown][] {
    return [...Object.entries(watched(this.#items)), ...super.scopeFields()];
  }
}

type NamedModules<Item> = Readonly<Record<string, Item>> | Iterable<readonly [string, Item]>;

/** Modules by name, in the order in which they were added. */
export class ModuleDict<Item extends Module = Layer> extends Collection {
  readonly #items = new Map<string, Item>();

  constructor(modules: NamedModules<Item> = {}) {
    super();
    this.update(modules);
  }

  /** The number of modules. */
  get size(): number {
    return watched(this.#items).size;
  }

  has(key: string): boolean {
    return watched(this.#items).has(key);
  }

  /** The module of that name, which must exist. */
  get(key: string): Item {
    const module = watched(this.#items).get(key);
    if (module) return module;
    const known = this.keys().join(", ") || "none";
    throw new IndexError(`ModuleDict has no module ${describe(key)}. It has ${known}.`);
  }

  /** Adds a module, or replaces the one of that name. */
  set(key: string, module: Item): this {
    if (typeof key !== "string" || !/^[^.]+$/.test(key)) {
      throw badArgument("ModuleDict", "a name that is not empty and has no dot", key);
    }
    this.#items.set(key, checkModule("ModuleDict", module));
    return this;
  }

  /** Sets each module of an object, a map or an array of `[name, module]`. */
  update(modules: NamedModules<Item>): this {
    const given: unknown = modules;
    const entries = isPlainObject(given) ? entriesOf(given) : isIterable(given) && [...given];
    if (!entries || !entries.every(Array.isArray)) {
      throw badArgument("ModuleDict", "an object of modules, or [name, module] pairs", modules);
    }
    for (const [key, module] of entries as [string, Item][]) this.set(key, module);
    return this;
  }

  /** Removes the module of that name, and returns it. */
  pop(key: string): Item {
    const module = this.get(key);
    this.#items.delete(key);
    return module;
  }

  keys(): string[] {
    return [...watched(this.#items).keys()];
  }

  values(): Item[] {
    return [...watched(this.#items).values()];
  }

  /** Each `[name, module]`. */
  [Symbol.iterator](): Iterator<[string, Item]> {
    return watched(this.#items).entries();
  }

  /** @internal */
  findChild(key: string): Item | undefined {
    return watched(this.#items).get(key);
  }

  /** @internal */
  assignChild(key: string, value: unknown): boolean {
    const isItem = this.#items.has(key) || (value instanceof Module && !(key in this));
    if (isItem) this.set(key, value as Item);
    return isItem;
  }

  /** @internal */
  removeChild(key: string): void {
    this.pop(key);
  }

  /** @internal */
  override scopeFields(): [string, unknown][] {
    return [...watched(this.#items), ...super.scopeFields()];
  }
}
