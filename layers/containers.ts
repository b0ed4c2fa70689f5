// Sequential, Residual, Sum and Product: layers whose forward runs the layers that they hold.

import {
  badArgument,
  badShape,
  checkChoice,
  checkInteger,
  checkTensor,
  isPlainObject,
  type Tensor,
} from "../autograd";
import { IndexError } from "../kernels/base/errors";
import { sameShape } from "../kernels/base/shape";
import { checkModule, watched } from "./collections";
import { Container, positionOf } from "./child-proxy";
import type { Layer } from "./module";

/** Layers that are named by position, unless they are given in an object. */
abstract class Layers extends Container {
  readonly #layers = new Map<string, Layer>();

  constructor(...layers: Layer[]);
  constructor(layers: Readonly<Record<string, Layer>>);
  constructor(...given: (Layer | Readonly<Record<string, Layer>>)[]) {
    super();
    const [first] = given;
    const inOne = given.length === 1 && (isPlainObject(first) || Array.isArray(first));
    for (const [name, layer] of Object.entries(inOne ? first : given)) {
      this.#layers.set(name, checkModule(new.target.name, layer as Layer));
    }
  }

  /** The number of layers. */
  get length(): number {
    return watched(this.#layers).size;
  }

  /** The layer at a position. A negative one counts from the end. */
  at(index: number): Layer {
    return watched(this.#layers).get(this.#nameAt(index)) as Layer;
  }

  /** Replaces the layer of a name, or at a position. */
  set(key: string | number, layer: Layer): this {
    const owner = this.constructor.name;
    const name = typeof key === "string" ? key : this.#nameAt(key);
    checkChoice(owner, "the name", name, [...this.#layers.keys()]);
    this.#layers.set(name, checkModule(owner, layer));
    return this;
  }

  #nameAt(index: number): string {
    const owner = this.constructor.name;
    const name = [...this.#layers.keys()].at(checkInteger(owner, "index", index));
    if (name !== undefined) return name;
    throw new IndexError(`${owner}: index ${index} is out of range for ${this.length} layers.`);
  }

  /** The name that a property stands for: its own, or else that of the layer at its position. */
  #nameOf(key: string): string {
    const position = this.#layers.has(key) ? undefined : positionOf(key);
    return position === undefined ? key : ([...this.#layers.keys()].at(position) ?? key);
  }

  /** Adds a layer at the end. */
  append(layer: Layer): this {
    let position = this.length;
    while (this.#layers.has(String(position))) position++;
    this.#layers.set(String(position), checkModule(this.constructor.name, layer));
    return this;
  }

  [Symbol.iterator](): Iterator<Layer> {
    return watched(this.#layers).values();
  }

  /** @internal */
  findChild(key: string): Layer | undefined {
    return watched(this.#layers).get(this.#nameOf(key));
  }

  /** @internal */
  assignChild(key: string, value: unknown): boolean {
    const place = this.#layers.has(key) ? key : positionOf(key);
    if (place !== undefined) this.set(place, value as Layer);
    return place !== undefined;
  }

  /** @internal As in PyTorch, layers that are named by position move up. */
  removeChild(key: string): void {
    const isNumbered = [...this.#layers.keys()].every((name, i) => name === String(i));
    this.#layers.delete(this.#nameOf(key));
    if (!isNumbered) return;
    const rest = [...this.#layers.values()];
    this.#layers.clear();
    rest.forEach((layer, i) => this.#layers.set(String(i), layer));
  }

  /** @internal */
  override scopeFields(): [string, unknown][] {
    return [...watched(this.#layers), ...super.scopeFields()];
  }
}

function inTurn(layers: Layers, x: Tensor): Tensor {
  for (const layer of layers) x = layer.forward(x);
  return x;
}

function sideBySide(owner: string, layers: Layers, x: Tensor): Tensor[] {
  if (layers.length === 0) throw badArgument(owner, "at least one layer", 0);
  return Array.from(layers, (layer) => checkTensor(owner, "each output", layer.forward(x)));
}

/** Runs layers one after another. They are named by position, unless given in an object. */
export class Sequential extends Layers {
  forward(x: Tensor): Tensor {
    return inTurn(this, x);
  }
}

/** `x + f(x)`, where `f` runs the layers one after another, and keeps the shape. */
export class Residual extends Layers {
  forward(x: Tensor): Tensor {
    const y = inTurn(this, checkTensor("Residual", "its input", x));
    if (sameShape(checkTensor("Residual", "the output", y).shape, x.shape)) return x.add(y);
    throw badShape("Residual", "an input and an output of one shape", x, y);
  }
}

/** Gives the input to every layer, and adds their outputs, which broadcast. */
export class Sum extends Layers {
  forward(x: Tensor): Tensor {
    return sideBySide("Sum", this, x).reduce((sum, y) => sum.add(y));
  }
}

/** Gives the input to every layer, and multiplies their outputs, which broadcast. */
export class Product extends Layers {
  forward(x: Tensor): Tensor {
    return sideBySide("Product", this, x).reduce((product, y) => product.mul(y));
  }
}
