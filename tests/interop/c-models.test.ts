// Whole models through real compilers: for this machine, for aarch64 and for Cortex-M.
//
// GRADSMITH_SEEDS is the number of random architectures.

import * as fs from "node:fs";
import { join } from "node:path";
import { codegen, loadTensors, manualSeed, nn, onnx, randn, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { nativeInfo } from "../../kernels/native";
import { mnistClassifier, randomArchitecture, residualBlock } from "../codegen/architectures";
import { assertServes, STRICT, together, withSettings, type Sample } from "../codegen/support";
import { scratch } from "../formats/support";
import { FIXTURES } from "../onnx/models";
import { succeed } from "../support/process";
import { probe } from "./peers";

const SEEDS = Number(process.env.GRADSMITH_SEEDS ?? 24);
const SEEDS_AT_ONCE = 12;

async function saved({ forward, inputs }: Sample, file: string, options = {}, settings = {}) {
  const path = join(scratch(), file);
  await withSettings({ CFLAGS: STRICT, ...settings }, () =>
    codegen.save(forward, path, { inputs, ...options }),
  );
  return path;
}

const architectures = (first: number, count: number) =>
  together(Array.from({ length: count }, (_, i) => randomArchitecture(first + i)));

test.before.each(() => manualSeed(0));

for (let first = 0; first < SEEDS; first += SEEDS_AT_ONCE) {
  test(`the random architectures from seed ${first} agree with eager`, async () => {
    const sample = architectures(first, SEEDS_AT_ONCE);
    assertServes([await saved(sample, "model")], sample);
  });
}

if (probe("clang", ["--version"], "Install clang.")) {
  test("ONNX models from PyTorch agree with eager, through clang", async () => {
    const samples = ["bert", "lstm", "mobilenet", "resnet"].map(async (name) => {
      const model = await onnx.load(join(FIXTURES, `${name}-dynamo.onnx`));
      const arrays = await loadTensors(join(FIXTURES, `${name}.safetensors`), { prefix: "input" });
      const inputs = Object.values(arrays);
      return { inputs, forward: (...args: Tensor[]) => model.forward(...args) };
    });
    const sample = together(await Promise.all(samples));
    const target = nativeInfo().isas.includes("avx2") ? "avx2" : "generic";
    assertServes([await saved(sample, "model", { target }, { CC: "clang" })], sample);
  });
}

test("a model with large weights has the scratch for Winograd's method", async () => {
  const [conv, head] = [new nn.Conv2d(32, 32, 3, { padding: 1 }), new nn.Linear(32 * 24 * 24, 200)];
  const forward = (x: Tensor) => head.forward(conv.forward(x).flatten(1));
  const sample = { forward, inputs: [randn([1, 32, 24, 24])] };
  const path = await saved(sample, "model", {}, { CFLAGS: `-O1 ${STRICT}` });
  assert.match(await succeed("nm", [path]), "winograd");
  assertServes([path], sample);
});

const CALLER = `
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include "block.h"

enum { SIZE = 32 * 32 * 64, THREADS = 3 };
static float input[SIZE], expected[SIZE], outputs[THREADS][SIZE];

static void *run(void *output) {
  const void *inputs[] = {input};
  void *workspace = malloc(block_workspace_size());
  for (int i = 0; i < 5; i++) {
    memset(workspace, 0xff, BLOCK_WORKSPACE_SIZE);
    if (block_infer_with(inputs, &output, workspace) != 0) abort();
  }
  free(workspace);
  return NULL;
}

int main(void) {
  if (block_input_size() != SIZE || block_output_size() != SIZE) return 1;
  for (int i = 0; i < SIZE; i++) input[i] = (float)(i % 11) - 5;
  if (block_infer(input, expected) != 0) return 2;
  if (block_infer(input, input) != 3 || block_infer(NULL, expected) != 3) return 3;
  pthread_t threads[THREADS];
  for (int i = 0; i < THREADS; i++) pthread_create(&threads[i], NULL, run, outputs[i]);
  for (int i = 0; i < THREADS; i++) {
    pthread_join(threads[i], NULL);
    if (memcmp(outputs[i], expected, sizeof expected) != 0) return 4;
  }
}
`;

test("threads share a library, each within its own workspace", async () => {
  const sample = residualBlock();
  const options = { name: "block", emit: "lib", io: "stdio" };
  const library = await saved(sample, "libblock.a", options, { CFLAGS: `-O1 -fsanitize=address` });
  const cwd = join(library, "..");
  fs.writeFileSync(join(cwd, "caller.c"), CALLER);
  const link = ["-fsanitize=address", "-pthread", library, "-lm"];
  await succeed("cc", ["caller.c", ...STRICT.split(" "), ...link, "-o", "caller"], { cwd });
  await succeed(join(cwd, "caller"), []);
  // With no other main, it has its own.
  await succeed("cc", [...link, "-o", "server"], { cwd });
  assertServes([join(cwd, "server")], sample);
});

test("a shared library exports its interface and nothing else", async () => {
  const layer = new nn.Linear(100, 100);
  const sample = { forward: (x: Tensor) => layer.forward(x), inputs: [randn([100])] };
  const library = await saved(sample, "libnet.so", { name: "net", emit: "shared" });
  const names = await succeed("nm", ["--dynamic", "--defined-only", "--just-symbols", library]);
  const expected = ["infer", "infer_with", "input_size", "output_size", "workspace_size"];
  assert.equal(
    names.trim().split("\n"),
    expected.map((name) => `net_${name}`),
  );
});

if (
  probe("aarch64-linux-gnu-gcc", ["--version"], "Install gcc-aarch64-linux-gnu.") &&
  probe("qemu-aarch64", ["--version"], "Install qemu-user.")
) {
  test("an executable for aarch64 uses NEON, and agrees under qemu", async () => {
    const sample = together([mnistClassifier(), architectures(100, 4)]);
    const options = { target: "arm_neon", targetTriple: "aarch64-unknown-linux-gnu" };
    const path = await saved(sample, "model", options, { CFLAGS: `-static ${STRICT}` });
    assert.match(await succeed("aarch64-linux-gnu-objdump", ["-d", path]), /fmla\s+v\d+\.4s/);
    assertServes(["qemu-aarch64", path], sample);
  });
}

if (probe("arm-none-eabi-gcc", ["--version"], "Install gcc-arm-none-eabi.")) {
  test("an object for Cortex-M links with no heap or system, and keeps its weights in flash", async () => {
    const table = new nn.Embedding(10, 4);
    const lookup = { forward: (x: Tensor) => table.forward(x), inputs: [randn([2]).to("int32")] };
    const options = { emit: "obj", io: "stdio", targetTriple: "thumbv7em-none-eabihf" };
    const settings = { CFLAGS: `-Wstack-usage=2048 ${STRICT}` };
    const path = await saved(together([mnistClassifier(), lookup]), "model.o", options, settings);
    const cpu = ["-mcpu=cortex-m4", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"];
    const linked = `${path}.elf`;
    const link = ["-nostartfiles", "-Wl,--entry=model_infer", path, "-lm", "-o", linked];
    await succeed("arm-none-eabi-gcc", [...cpu, ...link]);
    assert.not.match(await succeed("arm-none-eabi-nm", [linked]), /malloc|sbrk|fread/);
    const sizes = await succeed("arm-none-eabi-size", [path]);
    const [text, data, bss] = sizes.split("\n")[1].trim().split(/\s+/).map(Number);
    assert.ok(text > 4 * 5408 * 128 && data === 0 && bss < 110_000, sizes);
  });
}

test.run();
