// Convolution and its gradients, as matrix products with the patches that the window sees.

import type { Kernels, NdArray } from "../backend";
import { fillValues } from "../base/dtype";
import { windowAxes } from "../geometry/window";
import { sizeOf } from "../base/shape";
import type { ConvAttrs } from "../signatures";
import { narrow, widen, wideZeros, type WideArray } from "./arrays";
import { addProduct, finishProduct, matrix, transposed, type Matrix } from "./product";
import { tapOffsets } from "./taps";

/** Output positions to a block, which bounds the memory that patches take. */
const blockLength = 250;

/** Some output positions of one group of one sample: `y = weight patches`. */
interface Block {
  readonly filters: number;
  /** Input channels of the group, times taps. */
  readonly depth: number;
  readonly positions: number;
  /** `[depth, positions]` scratch. */
  readonly patches: Matrix;
  /** The block's `[filters, depth]` part of an array shaped like the weight. */
  weightPart(values: WideArray): Matrix;
  /** The block's `[filters, positions]` part of an array shaped like the output. */
  outputPart(values: WideArray): Matrix;
  /** Fills the patches from an array shaped like the input. */
  unfold(values: WideArray): void;
  /** Adds the patches to an array shaped like the input. */
  fold(values: WideArray): void;
}

function unfoldChannel(
  patches: WideArray,
  to: number,
  x: WideArray,
  from: number,
  offsets: Int32Array,
): void {
  if (patches instanceof Float64Array) {
    for (let i = 0; i < offsets.length; i++) {
      patches[to + i] = offsets[i] < 0 ? 0 : (x[from + offsets[i]] as number);
    }
  } else {
    for (let i = 0; i < offsets.length; i++) {
      patches[to + i] = offsets[i] < 0 ? 0n : (x[from + offsets[i]] as bigint);
    }
  }
}

function foldChannel(
  x: WideArray,
  to: number,
  patches: WideArray,
  from: number,
  offsets: Int32Array,
): void {
  for (let i = 0; i < offsets.length; i++) {
    if (offsets[i] < 0) continue;
    if (x instanceof Float64Array) x[to + offsets[i]] += patches[from + i] as number;
    else x[to + offsets[i]] += patches[from + i] as bigint;
  }
}

function* blocksOf(x: NdArray, weight: NdArray, y: NdArray, attrs: ConvAttrs): Generator<Block> {
  const axes = windowAxes(x.shape, y.shape, weight.shape.slice(2), attrs);
  const filters = weight.shape[0] / attrs.groups;
  const channels = weight.shape[1];
  const depth = sizeOf(weight.shape, 1);
  const inputArea = sizeOf(x.shape, 2);
  const outputArea = sizeOf(y.shape, 2);
  for (let first = 0; first < outputArea; first += blockLength) {
    const positions = Math.min(blockLength, outputArea - first);
    const offsets = tapOffsets(axes, first, positions);
    const patches = matrix(wideZeros(y.dtype, depth * positions), 0, positions);
    for (let part = 0; part < x.shape[0] * attrs.groups; part++) {
      const channelStart = (channel: number): number => (part * channels + channel) * inputArea;
      yield {
        filters,
        depth,
        positions,
        patches,
        weightPart: (values) => matrix(values, (part % attrs.groups) * filters * depth, depth),
        outputPart: (values) => matrix(values, part * filters * outputArea + first, outputArea),
        unfold(values) {
          for (let i = 0; i < channels; i++) {
            unfoldChannel(patches.values, i * offsets.length, values, channelStart(i), offsets);
          }
        },
        fold(values) {
          for (let i = 0; i < channels; i++) {
            foldChannel(values, channelStart(i), patches.values, i * offsets.length, offsets);
          }
        },
      };
    }
  }
}

export const convKernels = {
  conv(inputs, [y], attrs) {
    const [x, weight] = inputs;
    const [images, weights] = [widen(x), widen(weight)];
    const sums = wideZeros(y.dtype, y.values.length);
    for (const block of blocksOf(x, weight, y, attrs)) {
      const { filters, depth, positions, patches } = block;
      block.unfold(images);
      addProduct(
        block.outputPart(sums),
        block.weightPart(weights),
        patches,
        filters,
        positions,
        depth,
      );
    }
    finishProduct(y, sums, inputs, attrs, sizeOf(y.shape, 2));
  },

  convGradInput([dy, weight], [dx], attrs) {
    const [grads, weights] = [widen(dy), widen(weight)];
    const sums = wideZeros(dx.dtype, dx.values.length);
    for (const block of blocksOf(dx, weight, dy, attrs)) {
      const { filters, depth, positions, patches } = block;
      const left = transposed(block.weightPart(weights));
      fillValues(patches.values, dx.dtype, 0);
      addProduct(patches, left, block.outputPart(grads), depth, positions, filters);
      block.fold(sums);
    }
    narrow(dx, sums);
  },

  convGradWeight([dy, x], [dweight], attrs) {
    const [grads, images] = [widen(dy), widen(x)];
    const sums = wideZeros(dweight.dtype, dweight.values.length);
    for (const block of blocksOf(x, dweight, dy, attrs)) {
      const { filters, depth, positions, patches } = block;
      block.unfold(images);
      const right = transposed(patches);
      addProduct(block.weightPart(sums), block.outputPart(grads), right, filters, depth, positions);
    }
    narrow(dweight, sums);
  },
} satisfies Partial<Kernels>;
