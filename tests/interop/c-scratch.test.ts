// A convolution plans within the scratch that the compiler counts on, whatever its shape. The
// kernels only plan here, and compute nothing, so there is time for many shapes and large ones.

import { join } from "node:path";
import seedrandom from "seedrandom";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { convNeeds } from "../../kernels/commands/products";
import { nativeInfo } from "../../kernels/native";
import { widthsOf } from "../../src/codegen/builds";
import { chooseInstructionSets, instructionSets } from "../../src/codegen/targets";
import { feedTo } from "../codegen/support";
import { scratch } from "../formats/support";
import { ROOT, succeed } from "../support/process";
import { compilers } from "./peers";

/** Reads a shape and two limits at a time. Prints the shapes that need more, then their count. */
const PLANNER = `
#include <stdio.h>
#define PARTS 0
#define WITHOUT_WINOGRAD
#include "kernels/native/c/conv.c"

static gs_int limit, tables[1 << 20];
static void *reserve(gs_context *context, gs_int shared, gs_int scratch) {
  return round_up(shared, GS_CACHE_LINE) + scratch <= limit ? tables : NULL;
}
static void skip(gs_context *context, gs_task *task, const void *job, gs_int count, int chunks) {}

int main(void) {
  gs_context context = {1, reserve, skip, true};
  struct { gs_conv_shape shape; gs_int forward, backward; } call;
  int count = 0;
  for (; fread(&call, sizeof call, 1, stdin) == 1; count++) {
    limit = call.forward;
    if (gs_run_conv(&context, &(gs_conv){call.shape})) printf("conv %d\\n", count);
    limit = call.backward;
    if (gs_run_conv_grad_input(&context, &(gs_conv_grad_input){call.shape}))
      printf("convGradInput %d\\n", count);
  }
  printf("%d planned", count);
}
`;

const random = seedrandom("scratch");
const upTo = (most: number) => 1 + Math.floor(random() * most);
const pick = (...options: number[]) => options[upTo(options.length) - 1];

function randomAxis() {
  const [taps, stride] = [pick(1, 1, 2, 3, 3, 4, 5, 7, 11), pick(1, 1, 2, 3, 4)];
  const [dilation, pad] = [pick(1, 1, 2, 3, 8), pick(0, 1, upTo(9))];
  const span = (taps - 1) * dilation + 1;
  const input = Math.max(span - 2 * pad, upTo(pick(1, 9, 40, 300)));
  const output = Math.floor((input + 2 * pad - span) / stride) + 1;
  return { input, output, taps, stride, dilation, pad };
}

const shapes = Array.from({ length: 10_000 }, () => ({
  sizes: [pick(1, 1, 2, 9, 64), pick(1, 1, 3), upTo(pick(3, 70, 300)), upTo(pick(3, 70, 300))],
  y: randomAxis(),
  x: randomAxis(),
}));

const flagsOf = ({ macro, features }: { macro?: string; features?: string }) => [
  ...(macro ? [`-D${macro}`] : []),
  ...(features?.split(",").map((feature) => `-m${feature}`) ?? []),
];

for (const isa of nativeInfo().isas) {
  test(`${shapes.length} convolutions fit their scratch with ${isa}`, async () => {
    const { compiled } = chooseInstructionSets(isa === "avx512" ? isa : "avx2", undefined);
    const sets = compiled.filter(({ name }) => name === isa);
    const [widths] = widthsOf({ compiled: sets });
    const flags = sets.flatMap(flagsOf);
    const cwd = scratch({ "plan.c": PLANNER });
    await succeed("cc", ["-O1", ...flags, "-I", ROOT, "plan.c", "-lm"], { cwd });
    const numbers = shapes.flatMap(({ sizes, y, x }) => {
      const [batch, groups, inChannels, outChannels] = sizes;
      const shape = { batch, groups, inChannels, outChannels, rows: y, columns: x };
      const limits = [false, true].map((isGradient) =>
        convNeeds(shape, isGradient).scratch(widths),
      );
      return [...sizes, ...Object.values(y), ...Object.values(x), ...limits];
    });
    const { stdout } = feedTo(
      [join(cwd, "a.out")],
      Buffer.from(BigInt64Array.from(numbers, BigInt).buffer),
    );
    assert.is(String(stdout), `${shapes.length} planned`);
  });
}

for (const { name, macro, features, lanes, panel } of instructionSets) {
  const { compiler } =
    compilers().find(({ arch }) => arch === (name === "neon" ? "arm64" : "x64")) ?? {};
  if (!compiler) continue;
  test(`scratch is counted with the widths that ${name} has`, async () => {
    const cwd = scratch({
      "widths.c": `#include "kernels/native/c/tile.c"
        _Static_assert(LANES == ${lanes} && PANEL == ${panel}, "The widths differ.");`,
    });
    const [program, ...leading] = compiler;
    const flags = [...leading, ...flagsOf({ macro, features }), "-fsyntax-only", "-I", ROOT];
    await succeed(program, [...flags, "widths.c"], { cwd });
  });
}

test.run();
