// Modules that hold other modules.

import { badArgument, checkInteger, isPlainObject, type Tensor } from "../autograd";
import { IndexError } from "../kernels/errors";
import { Module, type Layer } from "./module";

function checkLayer(layer: unknown): Layer {
  if (layer instanceof Module) return layer as Layer;
  throw badArgument("Sequential", "modules, such as new nn.ReLU()", layer);
}

/** Runs layers one after another. They are named by position, unless given in an object. */
export class Sequential extends Module {
  readonly #layers = new Map<string, Layer>();

  constructor(...layers: Layer[]);
  constructor(layers: Readonly<Record<string, Layer>>);
  constructor(...given: (Layer | Readonly<Record<string, Layer>>)[]) {
    super();
    const [first] = given;
    const inOne = given.length === 1 && (isPlainObject(first) || Array.isArray(first));
    for (const [name, layer] of Object.entries(inOne ? first : given)) {
      this.#layers.set(name, checkLayer(layer));
    }
  }

  /** The number of layers. */
  get length(): number {
    return this.#layers.size;
  }

  /** The layer at a position. A negative one counts from the end. */
  at(index: number): Layer {
    const layer = [...this].at(checkInteger("Sequential", "index", index));
    if (layer) return layer;
    throw new IndexError(`Sequential: index ${index} is out of range for ${this.length} layers.`);
  }

  /** Adds a layer at the end. */
  append(layer: Layer): this {
    let position = this.length;
    while (this.#layers.has(String(position))) position++;
    this.#layers.set(String(position), checkLayer(layer));
    return this;
  }

  [Symbol.iterator](): Iterator<Layer> {
    return this.#layers.values();
  }

  forward(x: Tensor): Tensor {
    for (const layer of this) x = layer.forward(x);
    return x;
  }

  /** @internal */
  override scopeFields(): [string, unknown][] {
    return [...this.#layers, ...super.scopeFields()];
  }
}
