// A value of the traced graph, as the places of its elements in the output of an NNL layer. What
// only moves elements changes these places and costs no layer, until something needs them in order.

import { arange, fromValues, type Tensor } from "../../../../autograd";
import { sameShape, sizeOf, type Shape } from "../../../../kernels/base/shape";
import { channelsOf, checkImage, convolved, flattened, Refusal, type Layer } from "./network";
import { built, findView, isRange, PADDING, selected, type View } from "./views";

export const indexTensor = (values: Int32Array, shape: Shape = [values.length]): Tensor =>
  fromValues(values, shape, "int32");

const valuesOf = (map: Tensor): Int32Array => map.storage.values as Int32Array;

const movedLast = (shape: Shape, dim: number): Shape => [...shape.toSpliced(dim, 1), shape[dim]];

/** The positions of a value of this shape in a layer that holds it as it is. */
export const inOrder = (shape: Shape): Tensor =>
  arange(sizeOf(shape), { dtype: "int32" }).reshape(shape);

/** The positions of a value of this shape in a layer that has its dimension `dim` last. */
export function channelsAt(shape: Shape, dim: number): Tensor {
  return inOrder(movedLast(shape, dim)).movedim(-1, dim);
}

/** Where each number from 0 up is in `order`, which has each of them once. */
export function inverseOf(order: Int32Array): Int32Array {
  const inverse = new Int32Array(order.length);
  for (let i = 0; i < order.length; i++) inverse[order[i]] = i;
  return inverse;
}

/** A value whose one dimension runs along the channels of a layer. */
export interface Rows {
  readonly layer: Layer;
  /** For each channel, its index in that dimension. */
  readonly order: Tensor;
  /** The value that a layer with other channels holds in the same pixels. */
  withChannels(layer: Layer): Signal;
}

export class Signal {
  private whole: Signal | undefined;

  /** @param map For each element, its position in the layer's output, or PADDING for `fill`. */
  constructor(
    readonly layer: Layer,
    readonly map: Tensor,
    readonly fill = 0,
  ) {}

  get shape(): Shape {
    return this.map.shape;
  }

  get positions(): Int32Array {
    return valuesOf(this.map);
  }

  get isPadded(): boolean {
    return this.positions.includes(PADDING);
  }

  /** Whether it has each element of its layer once, and nothing else. */
  get isWhole(): boolean {
    const { positions } = this;
    if (positions.length !== sizeOf(this.layer.shape)) return false;
    const seen = new Uint8Array(positions.length);
    for (const position of positions) if (position === PADDING || seen[position]++) return false;
    return true;
  }

  moved(move: (map: Tensor) => Tensor): Signal {
    return new Signal(this.layer, move(this.map), this.fill);
  }

  /** The same elements of a layer that follows this one and moves nothing. */
  through(next: (layer: Layer) => Layer): Signal {
    const { layer, map } = this.settled();
    return new Signal(next(layer), map);
  }

  /** It as an image whose channels are the dimension `dim`, if its layer can give that. */
  findView(dim: number): View | undefined {
    const moved = this.map.movedim(dim, -1);
    if (sizeOf(moved.shape.slice(0, -3)) > 1) return undefined;
    return findView(this.layer, valuesOf(moved), moved.shape, this.fill);
  }

  /** It as `[batch, channels, ...size]`. */
  view(): View {
    const view = this.findView(1);
    if (view) return view;
    throw new Refusal("its input was reshaped or transposed, and NNL has no layer that does so");
  }

  /** A vector of its elements in their order. */
  toVector(): Layer {
    const { layer, positions, fill } = this;
    const [height, width, groups] = layer.shape;
    const isImage = layer.shape.length === 3 && !isRange(positions, sizeOf(layer.shape));
    const isPlanar = isImage && positions.length === sizeOf(layer.shape) && this.isPlanar();
    if (!isPlanar) return selected(flattened(layer), positions, fill);
    // Far smaller than a matrix for all elements: each filter picks one pixel of its channel.
    const pixels = arange(height * width);
    const picks = pixels.unsqueeze(1).eq(pixels).to("float32").repeat([groups, 1]);
    return flattened(
      convolved(layer, picks.reshape([-1, 1, height, width]), undefined, { groups }),
    );
  }

  /** Whether it runs through one whole channel after another. */
  private isPlanar(): boolean {
    const channels = channelsOf(this.layer);
    const pixels = this.positions.length / channels;
    const planar = valuesOf(channelsAt([channels, pixels], 0));
    return pixels <= 256 && this.positions.every((position, i) => position === planar[i]);
  }

  /** The same value, from a layer that holds nothing else. */
  settled(): Signal {
    return (this.whole ??= this.isWhole ? this : this.copied());
  }

  private copied(): Signal {
    const { shape, layer } = this;
    const last = shape.length - 1;
    const isVector = layer.shape.length === 1 && shape.filter((size) => size > 1).length < 2;
    for (const dim of last < 1 || isVector ? [] : new Set([1, last])) {
      const view = this.findView(dim);
      if (view) return new Signal(built(view), channelsAt(shape, dim));
    }
    return new Signal(this.toVector(), inOrder(shape));
  }

  /** A layer that holds its elements where `other`, which is whole, has its own. */
  arrangedLike(other: Signal): Layer | undefined {
    const { layer, positions, fill } = this;
    const { shape } = other.layer;
    const order = inverseOf(other.positions).map((element) => positions[element]);
    if (sameShape(layer.shape, shape) && isRange(order, order.length)) return layer;
    if (shape.length === 1) return new Signal(layer, indexTensor(order), fill).toVector();
    const view = findView(layer, order, shape, fill);
    if (view && view.layer.shape.length !== shape.length) [view.layer, other.layer].map(checkImage);
    return view && built(view);
  }

  /** Reads it as rows along `dim`, if each of them is the channels of one pixel. */
  rowsAlong(dim: number): Rows | undefined {
    const { layer: given, map } = this.settled();
    const width = this.shape[dim];
    const layer = width === map.numel() && width !== channelsOf(given) ? flattened(given) : given;
    if (channelsOf(layer) !== width) return undefined;
    const positions = valuesOf(map.movedim(dim, -1));
    const channels = positions.slice(0, width).map((position) => position % width);
    const pixels = new Int32Array(positions.length / width);
    for (let row = 0, i = 0; row < pixels.length; row++) {
      pixels[row] = Math.floor(positions[i] / width);
      for (const c of channels) if (positions[i++] !== pixels[row] * width + c) return undefined;
    }
    const withChannels = (next: Layer): Signal => {
      const count = channelsOf(next);
      const starts = indexTensor(pixels, movedLast(this.shape, dim).with(-1, 1)).mul(count);
      return new Signal(next, starts.add(arange(count, { dtype: "int32" })).movedim(-1, dim));
    };
    return { layer, order: indexTensor(inverseOf(channels)), withChannels };
  }
}

/** A value that depends on the input, or one that does not. */
export type NnlValue = Signal | Tensor;

export function checkSignal(operand: NnlValue): Signal {
  if (operand instanceof Signal) return operand;
  throw new Refusal("NNL applies this to the input, and not to a constant");
}

export function checkConstant(operand: NnlValue): Tensor {
  if (!(operand instanceof Signal)) return operand.to("float32");
  throw new Refusal("NNL needs a constant where this has a value that depends on the input");
}
