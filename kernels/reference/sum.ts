// Sums and means that round little.

const longestRun = 64;

/** Adds in pairs, so the error grows with the logarithm of the number of terms. */
export function sumOf(values: Float64Array, start = 0, end = values.length): number {
  if (end - start > longestRun) {
    const middle = start + ((end - start) >>> 1);
    return sumOf(values, start, middle) + sumOf(values, middle, end);
  }
  let sum = 0;
  for (let i = start; i < end; i++) sum += values[i];
  return sum;
}

/** Subtracts the mean of `values` from each, and returns it. Equal values leave exact zeros. */
export function centreInPlace(values: Float64Array): number {
  let mean = 0;
  // The second pass removes the rounding error of the first.
  for (let pass = 0; pass < 2; pass++) {
    const shift = sumOf(values) / values.length;
    for (let i = 0; i < values.length; i++) values[i] -= shift;
    mean += shift;
  }
  return mean;
}
