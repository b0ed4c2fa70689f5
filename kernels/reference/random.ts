// Random numbers from Threefry-2x32 (Salmon et al., 2011), counted by the position of the element.

import type { Kernels, NdArray } from "../backend";
import type { DType } from "../base/dtype";
import { floatsOf } from "./arrays";

const rounds = 13;
const rotations = Int32Array.of(13, 15, 26, 6, 17, 29, 16, 24);
const keyParity = 0x1bd11bda;

/** Returns a function from a counter to its two random words. Each call reuses the same array. */
export function threefry(key0: number, key1: number): (low: number, high: number) => Uint32Array {
  const schedule = Int32Array.of(key0, key1, key0 ^ key1 ^ keyParity);
  const words = new Uint32Array(2);
  return (low, high) => {
    let x0 = (low + schedule[0]) | 0;
    let x1 = (high + schedule[1]) | 0;
    for (let round = 0; round < rounds; round++) {
      const rotation = rotations[round & 7];
      x0 = (x0 + x1) | 0;
      x1 = ((x1 << rotation) | (x1 >>> (32 - rotation))) ^ x0;
      if ((round & 3) === 3) {
        const injection = (round + 1) >> 2;
        x0 = (x0 + schedule[injection % 3]) | 0;
        x1 = (x1 + schedule[(injection + 1) % 3] + injection) | 0;
      }
    }
    words[0] = x0;
    words[1] = x1;
    return words;
  };
}

/** Returns a function from a position to its number in [0, 1), with all the digits of `dtype`. */
export function uniformAt(key: NdArray, dtype: DType): (position: number) => number {
  const wordsAt = threefry(Number(key.values[0]), Number(key.values[1]));
  return (position) => {
    const words = wordsAt(position, 0);
    if (dtype === "float32") return (words[0] >>> 8) * 2 ** -24;
    return ((words[0] >>> 5) * 2 ** 26 + (words[1] >>> 6)) * 2 ** -53;
  };
}

export const randomKernels: Pick<Kernels, "uniform" | "normal"> = {
  uniform([key], [y]) {
    const valueAt = uniformAt(key, y.dtype);
    const values = floatsOf(y);
    for (let i = 0; i < values.length; i++) values[i] = valueAt(i);
  },

  normal([key], [y]) {
    const wordsAt = threefry(Number(key.values[0]), Number(key.values[1]));
    const values = floatsOf(y);
    for (let i = 0; i < values.length; i++) {
      const words = wordsAt(i, 0);
      const radius = Math.sqrt(-2 * Math.log((words[0] + 1) * 2 ** -32));
      values[i] = radius * Math.cos(2 * Math.PI * words[1] * 2 ** -32);
    }
  },
};
