// Pairwise summation, whose error grows with the logarithm of the number of terms.

const longestRun = 64;

export function sumOf(values: Float64Array, start = 0, end = values.length): number {
  if (end - start > longestRun) {
    const middle = start + ((end - start) >>> 1);
    return sumOf(values, start, middle) + sumOf(values, middle, end);
  }
  let sum = 0;
  for (let i = start; i < end; i++) sum += values[i];
  return sum;
}
