// Layers that are made of other layers.

import {
  badArgument,
  badShape,
  checkInteger,
  checkTensor,
  isPlainObject,
  type Tensor,
} from "../autograd";
import { IndexError } from "../kernels/errors";
import { sameShape } from "../kernels/shape";
import { checkModule, watched } from "./collections";
import { Module, type Layer } from "./module";

/** Layers that are named by position, unless they are given in an object. */
abstract class Layers extends Module {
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
    return watched(this, this.#layers).size;
  }

  /** The layer at a position. A negative one counts from the end. */
  at(index: number): Layer {
    const owner = this.constructor.name;
    const layer = [...this].at(checkInteger(owner, "index", index));
    if (layer) return layer;
    throw new IndexError(`${owner}: index ${index} is out of range for ${this.length} layers.`);
  }

  /** Adds a layer at the end. */
  append(layer: Layer): this {
    let position = this.length;
    while (this.#layers.has(String(position))) position++;
    this.#layers.set(String(position), checkModule(this.constructor.name, layer));
    return this;
  }

  [Symbol.iterator](): Iterator<Layer> {
    return watched(this, this.#layers).values();
  }

  /** @internal */
  override scopeFields(): [string, unknown][] {
    return [...this.#layers, ...super.scopeFields()];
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
