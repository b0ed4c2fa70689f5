// Tells from its values that a tensor was made by a formula, and not learned.

import type { Tensor } from "../../../autograd";

/** A value this low is there to hide a score from a softmax. Swin's masks go no lower. */
const MASKED = -100;

/** With fewer elements, learned values could pass for sines and cosines. */
const MIN_TABLE = 16;

/** Wide enough for a table that was stored as float16. */
const TOLERANCE = 2e-3;

const valuesOf = ({ storage }: Tensor): Float32Array => storage.values as Float32Array;

export function isUniform(tensor: Tensor): boolean {
  return valuesOf(tensor).every((value, _, all) => value === all[0]);
}

/** Whether it holds zeros and ones, to multiply by; or zeros and very low values, to add. */
export function isMask(tensor: Tensor): boolean {
  const values = valuesOf(tensor);
  if (values.every((value) => value === 0 || value === 1)) return !isUniform(tensor);
  return values.every((value) => value === 0 || value <= MASKED);
}

const isOnCircle = (a: number, b: number): boolean => Math.abs(a * a + b * b - 1) < TOLERANCE;

/** Whether each row holds pairs of a sine and a cosine, side by side or half a row apart. */
function holdsBoth(tensor: Tensor): boolean {
  const [values, width] = [valuesOf(tensor), tensor.shape.at(-1) ?? 1];
  const pairsAt = (gap: number): boolean =>
    values.every((value, i) => i % (2 * gap) >= gap || isOnCircle(value, values[i + gap]));
  return width % 2 === 0 && (pairsAt(1) || pairsAt(width / 2));
}

/** The sinusoidal encodings of positions among `tensors`, and the two tables of a rotary one. */
export function sinusoidsAmong(tensors: readonly Tensor[]): Set<Tensor> {
  const tables = tensors.filter((tensor) => tensor.numel() >= MIN_TABLE && !isUniform(tensor));
  const found = new Set(tables.filter(holdsBoth));
  const lastOfShape = new Map<string, Tensor>();
  for (const table of tables) {
    const [other, values] = [lastOfShape.get(String(table.shape)), valuesOf(table)];
    if (other && valuesOf(other).every((value, i) => isOnCircle(value, values[i]))) {
      found.add(table).add(other);
    }
    lastOfShape.set(String(table.shape), table);
  }
  return found;
}
