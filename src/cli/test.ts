// `gradsmith test`: compiles a model, runs it, and compares its output with what is expected.

import { Command } from "commander";
import type { Tensor } from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import { quote } from "../io/diagnose";
import { repeatable } from "./options";

const MAX_LISTED = 10;

interface Options {
  readonly input: readonly string[];
  readonly expected: readonly string[];
  readonly tolerance: string;
}

export const testCommand = new Command("test")
  .description("compile a model, run it, and compare its output with expected values")
  .argument("<MODEL>", "the model file")
  .addOption(repeatable("--input <[NAME=]FILE>", "a .npy for each input").makeOptionMandatory())
  .addOption(repeatable("--expected <[NAME=]FILE>", "a .npy for each output").makeOptionMandatory())
  .option("--tolerance <NUMBER>", "the largest absolute difference that passes", "1e-5")
  .action(test);

const exponential = (value: number, digits: number): string =>
  value.toExponential(digits).replace("+", "");

/** Prints the comparison in nnc's words, which scripts look for, and says whether it passes. */
function report(actual: Tensor, expected: Tensor, tolerance: number): boolean {
  const [got, wanted] = [actual, expected].map((values) => values.data() as Float64Array);
  let [failures, largest] = [0, 0];
  got.forEach((value, i) => {
    const difference = Object.is(value, wanted[i]) ? 0 : Math.abs(value - wanted[i]);
    largest = Math.max(largest, difference);
    if (difference <= tolerance || ++failures > MAX_LISTED) return;
    const values = `got ${value.toFixed(8)}, expected ${wanted[i].toFixed(8)}`;
    console.log(`  mismatch at [${i}]: ${values}, diff ${exponential(difference, 2)}`);
  });
  const limit = `tolerance ${exponential(tolerance, 1)} (max diff: ${exponential(largest, 2)})`;
  if (failures > 0) console.log(`FAIL: ${failures}/${got.length} elements exceed ${limit}`);
  else console.log(`PASS: ${got.length}/${got.length} elements within ${limit}`);
  return failures === 0;
}

async function test(path: string, options: Options): Promise<void> {
  const tolerance = Number(options.tolerance.trim() || NaN);
  if (!(tolerance >= 0)) {
    const found = quote(options.tolerance);
    throw new ArgumentError(`--tolerance expects a number of at least 0, got ${found}.`);
  }
  const { runAndPair } = await import("./trial");
  const [actual, expected] = await runAndPair(path, options.input, options.expected);
  if (!report(actual, expected, tolerance)) process.exitCode = 1;
}
