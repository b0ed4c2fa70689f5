// The C that graphs become, as far as that can be told without a compiler.

import * as fs from "node:fs";
import { join } from "node:path";
import { codegen, F, nn, optim, randn, trace, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { ArgumentError, GraphError } from "../../kernels/base/errors";
import type { KernelName } from "../../kernels/signatures";
import { defaultOutput, emitKinds } from "../../src/codegen/artifacts";
import { stepFor, trainingKernels } from "../../src/codegen/calls";
import { generate } from "../../src/codegen/program";
import { ToolchainError } from "../../src/codegen/toolchain";
import { rejects, scratch } from "../formats/support";
import { generators } from "../kernels/cases";
import { mnistClassifier, residualBlock } from "./architectures";
import { casesOf, withSettings, type Sample } from "./support";

const programOf = ({ forward, inputs }: Sample, options = {}) =>
  generate(trace(forward, inputs), options);
const textOf = (sample: Sample, options = {}) => {
  const [code] = programOf(sample, options).source({ main: false, embedding: "text" });
  return String(code);
};
const doubling = { inputs: [randn([3])], forward: (x: Tensor) => x.mul(2) };

test("every kernel of inference has C, for every dtype that it takes", () => {
  const placed = ({ shape, dtype }) => ({ shape, dtype, pointer: "WORKSPACE(0)" });
  for (const op of Object.keys(generators) as KernelName[]) {
    for (const { inputs, outputs, attrs } of casesOf(op, 8)) {
      const step = () =>
        stepFor({ name: "node", op, attrs: { ...attrs } }, inputs.map(placed), outputs.map(placed));
      if (trainingKernels.includes(op)) assert.throws(step, /Only inference compiles/);
      else assert.not.match(step().body, /undefined|NaN|\[object/, op);
    }
  }
});

test("the workspace is no larger than nnc says that its own is, for any target", () => {
  for (const target of ["generic", "avx2", "avx512", "arm_neon"]) {
    assert.ok(programOf(mnistClassifier(), { target }).workspaceBytes <= 4 * (21_632 + 5408));
    assert.ok(programOf(residualBlock(), { target }).workspaceBytes <= 512 * 1024);
  }
});

test("the source has a named call for each node, and only the kernels that those need", () => {
  const source = textOf(mnistClassifier(), { target: "arm_neon" });
  assert.match(source, /= conv\(.*\n.*\n {2}return gs_run_conv\(context, &\(gs_conv\)\{/);
  assert.match(source, ".out_channels = 32");
  for (const file of ["conv.c", "neon.h"]) assert.match(source, `// ---- ${file}`);
  assert.not.match(source, /---- (attention.c|avx2.h|transforms.h)|#include "|alloc\(/);
  assert.not.match(textOf(doubling), "matmul");
});

test("a weight is packed for several rows, and stays as it is for one", () => {
  const layer = new nn.Linear(20, 70);
  const shapes = (rows: number) =>
    programOf({ forward: (x) => layer.forward(x), inputs: [randn([rows, 20])] }).weights.map(
      ({ shape }) => shape,
    );
  assert.equal(shapes(1), [[70, 20], [70]]);
  assert.equal(shapes(8), [[2, 20, 64], [70]]);
});

test("files have nnc's names", () => {
  const names = emitKinds.map((emit) => defaultOutput("models/a.b.nnl", emit));
  assert.equal(names, ["a.b", "a.b.o", "liba.b.a", "liba.b.so", "a.b.h", "a.b.c"]);
});

test("a module is compiled in evaluation mode, and keeps its own", async () => {
  const model = new nn.Sequential(new nn.BatchNorm1d(3), new nn.Dropout());
  const path = join(scratch(), "model.c");
  await codegen.save(model, path, { inputs: [randn([2, 3])], emit: "c" });
  assert.ok(model.training && fs.readFileSync(path, "utf8").includes("model_infer"));
});

test("what is not a function of its inputs is refused", async () => {
  const [layer, norm, inputs] = [new nn.Linear(3, 3), new nn.BatchNorm1d(3), [randn([2, 3])]];
  const optimizer = new optim.SGD(layer.parameters(), { lr: 0.1 });
  const step = (x: Tensor) => (layer.forward(x).sum().backward(), optimizer.step(), x);
  await rejects(codegen.build(trace(step, inputs)), ["sets the gradient"], GraphError);
  const refused = (fn, part: string) => rejects(codegen.build(fn, { inputs }), [part], GraphError);
  await refused((x) => norm.forward(x), "training mode");
  await refused((x) => F.dropout(x), "randomKey");
  await refused(() => 1, "returns no tensor");
});

test("bad options are refused by name", async () => {
  const { forward, inputs } = doubling;
  const refused = (options: object, part: string, file = "out") =>
    rejects(
      codegen.save(forward, join(scratch(), file), { inputs, ...options }),
      [part],
      ArgumentError,
    );
  await refused({ inputs: undefined }, "example arguments");
  await refused({ emitt: "c" }, "emitt");
  await refused({ emit: "wasm" }, "emit");
  await refused({ target: "sse" }, "target");
  await refused({ align: 48 }, "power of two");
  await refused({ io: "none" }, "needs a main");
  await refused({ emit: "c" }, "the header has this name", "model.h");
  for (const targetTriple of ["../bin/evil-x", "-fplugin=x-y", "a-b; ls", ""])
    await refused({ targetTriple }, "target triple");
});

test("a missing compiler gets advice, and a failed build changes nothing", async () => {
  const { forward, inputs } = doubling;
  const folder = scratch({ "model.o": "earlier", "model.h": "earlier" });
  const fails = (settings: object, parts: string[], options = {}) =>
    withSettings(settings, () => {
      const saving = codegen.save(forward, join(folder, "model.o"), {
        inputs,
        emit: "obj",
        ...options,
      });
      return rejects(saving, parts, ToolchainError);
    });
  await fails({ CC: "", PATH: folder }, ["No C compiler", "cc, gcc, clang", "Install"]);
  const targetTriple = "aarch64-unknown-linux-gnu";
  await fails({ PATH: folder }, ["apt install gcc-aarch64-linux-gnu"], { targetTriple });
  await fails({ CFLAGS: "-include absent.h" }, ["failed (exit 1)", "absent.h"]);
  const contents = fs
    .readdirSync(folder)
    .map((name) => fs.readFileSync(join(folder, name), "utf8"));
  assert.equal(contents, ["earlier", "earlier"]);
});

test.run();
