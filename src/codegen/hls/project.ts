// A design as the files of a project for Vitis HLS.

import { join } from "node:path";
import { badArgument, checkNumber, type Tensor } from "../../../autograd";
import { sizeOf } from "../../../kernels/base/shape";
import { formatTable } from "../../../kernels/base/table";
import { readSource, SUPPORT } from "../sources";
import { comment, prefixOf, wrap } from "../syntax";
import { writeTogether } from "../../io/files";
import { cppType, valuesIn, type Design, type Signal, type DesignStep } from "./design";
import { indented, isSpread, loop } from "./loops";

export interface ProjectOptions {
  /** Of the top function, with `_top` after it. Default `"model"`. */
  readonly name?: string;
  /** Default `"xcvu13p-flga2577-2-e"`. */
  readonly part?: string;
  /** In nanoseconds. Default 5. */
  readonly clockPeriod?: number;
}

export interface Estimate {
  readonly layer: string;
  readonly multipliers: number;
  /** Between one sample and the next. */
  readonly cycles: number;
  /** Of the weights and tables that it is the first to use. */
  readonly storedBits: number;
}

export function estimatesOf({ steps, constants }: Design): Estimate[] {
  const layers = new Map<string, Estimate>();
  const unclaimed = new Set(constants);
  for (const { layer, inputs, body, multipliers, cycles } of steps) {
    const words = new Set([...inputs.map(({ id }) => id), ...body.join().split(/\W+/)]);
    const own = [...unclaimed].filter((each) => words.has(each.id) && unclaimed.delete(each));
    const before = layers.get(layer.name) ?? { multipliers: 0, cycles: 0, storedBits: 0 };
    layers.set(layer.name, {
      layer: layer.name,
      multipliers: before.multipliers + multipliers,
      cycles: before.cycles + cycles,
      storedBits: own.reduce(
        (sum, { shape, type }) => sum + sizeOf(shape) * type.width,
        before.storedBits,
      ),
    });
  }
  return [...layers.values()];
}

const arrayOf = (name: string, { type, shape }: Signal): string =>
  `${cppType(type)} ${name}[${sizeOf(shape)}]`;
const partitioned = (name: string): string =>
  `#pragma HLS ARRAY_PARTITION variable=${name} complete`;
const lines = (...parts: (string | readonly string[])[]): string => `${parts.flat().join("\n")}\n`;

const STORED = `#ifdef __SYNTHESIS__
#define STORED(name, ...) static const name##_t name[] = {__VA_ARGS__}
#else
// A C++ compiler takes minutes over a constructor for each value, so a loop converts them.
template <class T, int N> const T *converted(const double (&values)[N]) {
  T *array = new T[N];
  for (int i = 0; i < N; i++) array[i] = values[i];
  return array;
}
#define STORED(name, ...) \\
  static const double name##_values[] = {__VA_ARGS__}; \\
  static const name##_t *const name = converted<name##_t>(name##_values)
#endif`;

function weightsFile({ constants }: Design): string {
  const arrays = constants.map((each) => {
    const numerals = Array.from(each.values ?? [], (value) => `${value},`);
    return `\ntypedef ${cppType(each.type)} ${each.id}_t;\nSTORED(${each.id},\n${wrap(numerals, "  ")}\n);`;
  });
  return lines(
    "// The weights and tables, each in the narrowest type that holds it.",
    "#pragma once\n",
    "#include <ap_fixed.h>\n",
    STORED,
    arrays,
  );
}

function functionOf({ layer, inputs, output, body }: DesignStep): string {
  const parameters = [
    ...inputs.map((input, i) => `const ${arrayOf(`x${i}`, input)}`),
    arrayOf("y", output),
  ];
  const about = comment(
    `${layer.name}: ${layer.kind}, ${layer.strategy} strategy, reuse factor ${layer.reuseFactor}`,
  );
  return lines(
    about,
    `static void make_${output.id}(${parameters.join(", ")}) {`,
    indented(body),
    "}",
  );
}

function signatureOf(top: string, { inputs, outputs }: Design): string {
  const ports = [
    ...inputs.map((each) => `const ${arrayOf(each.id, each)}`),
    ...outputs.map((each, i) => arrayOf(`output${i}`, each)),
  ];
  return `void ${top}(${ports.join(", ")})`;
}

function modelFile(top: string, design: Design): string {
  const { steps, inputs, outputs } = design;
  // Then it is one pipeline, which takes a new sample as often as its slowest layer.
  const isPipeline = steps.every(
    ({ layer, output, cycles }) =>
      isSpread(layer.strategy, output.shape) && cycles <= layer.reuseFactor,
  );
  const interval = Math.max(1, ...steps.map(({ cycles }) => cycles));
  const ports = [...inputs.map(({ id }) => id), ...outputs.map((_, i) => `output${i}`)];
  const calls = steps.flatMap(({ layer, inputs: given, output }) => [
    `${isSpread(layer.strategy, output.shape) ? "" : "static "}${arrayOf(output.id, output)};`,
    ...(isSpread(layer.strategy, output.shape) ? [partitioned(output.id)] : []),
    `make_${output.id}(${[...given, output].map(({ id }) => id).join(", ")});`,
  ]);
  const body = [
    ...(isPipeline ? [...ports.map(partitioned), `#pragma HLS PIPELINE II=${interval}`] : []),
    ...calls,
    ...outputs.flatMap(({ id, shape }, i) =>
      loop("i", sizeOf(shape), [`output${i}[i] = ${id}[i];`]),
    ),
  ];
  const includes = ["model.h", "products.h", "weights.h"].map((name) => `#include "${name}"`);
  return lines(
    includes,
    "",
    steps.map(functionOf),
    `${signatureOf(top, design)} {`,
    indented(body),
    "}",
  );
}

function testBench(top: string, { inputs, outputs }: Design): string {
  const ports = [
    ...inputs.map((each, i) => arrayOf(`input${i}`, each)),
    ...outputs.map((each, i) => arrayOf(`output${i}`, each)),
  ];
  const names = [...inputs.map((_, i) => `input${i}`), ...outputs.map((_, i) => `output${i}`)];
  return `// Runs each sample of inputs.txt, prints the outputs, and requires exactly those of expected.txt.
#include <cstdio>
#include <fstream>

#include "model.h"

static std::ifstream inputs("inputs.txt"), expected("expected.txt");
static long samples, differences;

template <class T, int N> static bool read(T (&values)[N]) {
  double value;
  for (int i = 0; i < N && inputs >> value; i++) values[i] = value;
  return bool(inputs);
}

template <class T, int N> static void check(const T (&values)[N]) {
  for (int i = 0; i < N; i++) {
    double wanted;
    differences += !(expected >> wanted) || values[i].to_double() != wanted;
    std::printf("%.17g%c", values[i].to_double(), i + 1 < N ? ' ' : '\\n');
  }
}

int main() {
${ports.map((port) => `  static ${port};`).join("\n")}
  for (; ${inputs.map((_, i) => `read(input${i})`).join(" && ")}; samples++) {
    ${top}(${names.join(", ")});
${outputs.map((_, i) => `    check(output${i});`).join("\n")}
  }
  std::fprintf(stderr, "%ld samples, %ld values differ from the simulation\\n", samples, differences);
  return samples == 0 || differences > 0;
}
`;
}

const BUILD_SCRIPT = `#!/bin/sh
# sh build.sh            compiles and runs the test bench. AP_TYPES is the folder of ap_fixed.h.
# sh build.sh synthesis  does that in Vitis HLS, and then synthesizes.
set -e
cd "$(dirname "$0")"
if [ "$1" = synthesis ]; then exec vitis_hls -f build.tcl; fi
"\${CXX:-g++}" -std=c++14 \${CXXFLAGS:--O1} -isystem "\${AP_TYPES:-$XILINX_HLS/include}" model.cpp testbench.cpp -o testbench
./testbench
`;

export async function writeProject(
  design: Design,
  folder: string,
  inputs: readonly Tensor[][],
  outputs: readonly Tensor[][],
  { name = "model", part = "xcvu13p-flga2577-2-e", clockPeriod = 5 }: ProjectOptions,
): Promise<string[]> {
  const owner = "saveHls";
  if (typeof name !== "string" || name === "") throw badArgument(owner, "a name", name);
  if (typeof part !== "string" || !/^[\w-]+$/.test(part))
    throw badArgument(owner, "a part such as xc7z020clg400-1", part);
  checkNumber(owner, "clockPeriod", clockPeriod, 0.1, 1e6);
  const top = `${prefixOf(name)}_top`;
  const numbers = (samples: readonly Tensor[][]): string =>
    lines(samples.flat().map((x) => valuesIn(x).join(" ")));
  const estimates = estimatesOf(design).map((each) => Object.values(each).map(String));
  const files = {
    "model.h": lines(
      "#pragma once\n",
      "#include <ap_fixed.h>\n",
      "// One sample. Each array is flat, in row-major order.",
      `${signatureOf(top, design)};`,
    ),
    "model.cpp": modelFile(top, design),
    "weights.h": weightsFile(design),
    "products.h": readSource(`${SUPPORT}/hls_products.h`),
    "testbench.cpp": testBench(top, design),
    "inputs.txt": numbers(inputs),
    "expected.txt": numbers(outputs),
    "build.sh": BUILD_SCRIPT,
    "build.tcl": lines([
      ...["open_project project", `set_top ${top}`, 'add_files model.cpp -cflags "-std=c++14"'],
      ...[
        'add_files -tb testbench.cpp -cflags "-std=c++14"',
        "add_files -tb {inputs.txt expected.txt}",
      ],
      ...["open_solution solution", `set_part {${part}}`, `create_clock -period ${clockPeriod}`],
      ...["csim_design", "csynth_design", "exit"],
    ]),
    "estimates.txt": lines(
      "Estimates from counting. No synthesis tool has checked them.\n",
      formatTable(["layer", "multipliers", "cycles", "stored bits"], estimates, 1),
    ),
  };
  const contents = new Map(
    Object.entries(files).map(([file, text]) => [join(folder, file), [Buffer.from(text)]]),
  );
  await writeTogether(contents);
  return [...contents.keys()];
}
