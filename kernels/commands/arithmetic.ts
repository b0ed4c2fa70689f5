// Arithmetic on sizes, under the names that native/c/kernel.h has for it.

import { CACHE_LINE } from "../base/memory";

export const { min: least, max: greatest } = Math;
export const floorDiv = (a: number, b: number): number => Math.floor(a / b);
export const ceilDiv = (a: number, b: number): number => Math.ceil(a / b);
export const roundUp = (a: number, unit: number): number => ceilDiv(a, unit) * unit;

/** The bytes that one call of `reserve` in native/c/context.h takes, on one thread. */
export function reserved(shared: number, scratch: number): number {
  return roundUp(shared, CACHE_LINE) + roundUp(scratch, CACHE_LINE);
}
