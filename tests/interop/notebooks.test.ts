// The example notebooks, displays, leaks and interrupts, in a real tslab kernel.

import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";
import { ROOT } from "../support/process";
import { hasPython, PYTHON } from "./peers";

let installed: string;

/** It is no development dependency, because its own TypeScript would take the place of `tsc`. */
function tslab() {
  if (!installed) {
    installed = scratch();
    const args = [
      "install",
      "--prefix",
      installed,
      "--ignore-scripts",
      "--no-audit",
      "tslab@1.0.22",
    ];
    const { status, stderr } = spawnSync("npm", args, { cwd: installed, encoding: "utf8" });
    assert.is(status, 0, stderr);
  }
  return join(installed, "node_modules/tslab/bin/tslab");
}

/** Runs cells in the `examples` folder of a project that has gradsmith among its packages. */
function execute(cells: (string | object)[]) {
  const project = scratch();
  fs.mkdirSync(join(project, "node_modules"));
  fs.mkdirSync(join(project, "examples"));
  fs.symlinkSync(ROOT, join(project, "node_modules/gradsmith"));
  for (const path of ["node_modules/@gutenye", "node_modules/@types", "examples/data"])
    fs.symlinkSync(join(ROOT, path), join(project, path));
  const job = {
    tslab: [process.execPath, tslab()],
    cells: cells.map((cell) => (typeof cell === "string" ? { code: cell } : cell)),
  };
  const { status, stdout, stderr } = spawnSync(PYTHON, [join(__dirname, "notebooks/drive.py")], {
    cwd: join(project, "examples"),
    env: { ...process.env, FORCE_COLOR: undefined },
    input: JSON.stringify(job),
    encoding: "utf8",
    maxBuffer: Infinity,
  });
  assert.is(status, 0, stderr);
  return JSON.parse(stdout).map(({ displays, ...result }) => ({
    ...result,
    displays,
    shown: displays.map((versions) => Object.values(versions.at(-1))[0]).join("\n"),
  }));
}

function executeNotebook(name: string) {
  const { cells } = JSON.parse(fs.readFileSync(join(ROOT, "examples", name), "utf8"));
  const code = cells.filter(({ cell_type }) => cell_type === "code");
  const results = execute(code.map(({ source }) => source.join("")));
  for (const { status, text } of results) assert.is(status, "ok", text);
  const all = (key: string) => results.map((result) => result[key]).join("\n");
  return { text: all("text"), shown: all("shown") };
}

const accuracyIn = (text: string) => Number(/test accuracy: ([\d.]+)/.exec(text)[1]);

const SET_UP = `
import { compile, DataLoader, evaluate, F, fit, isGradEnabled, nn, noGrad, optim, profile } from "gradsmith";
import { randint, randn, tensor, TensorDataset, trace, type Tensor } from "gradsmith";
import { line } from "gradsmith/plot";
const data = new DataLoader(new TensorDataset(randn([256, 500]), randint(4, [256])), { batchSize: 32 });
const model = new nn.Sequential({ "<script>": new nn.Linear(500, 4), relu: new nn.ReLU() });
const spin = (): Tensor => { console.log("spinning"); for (;;) tensor(1).neg(); };`;

const WORKS = `
const w = tensor([3], { requiresGrad: true });
w.square().sum().backward();
console.log(isGradEnabled(), w.grad!.item(), model.training, profile(() => w.neg()).events.length);`;

const TRAINS = `
const net = new nn.Sequential(new nn.Linear(500, 2000), new nn.ReLU(), new nn.Linear(2000, 4));
await fit(net, data, F.crossEntropy, new optim.Adam(net.parameters()));`;

const HOLDINGS = `
require("v8").setFlagsFromString("--expose-gc");
for (let i = 0; i < 3; i++) {
  require("vm").runInNewContext("gc")();
  await new Promise((resolve) => setTimeout(resolve, 50));
}
console.log(JSON.stringify({
  megabytes: process.memoryUsage().arrayBuffers / 2 ** 20,
  listeners: process.eventNames().map((name) => process.listenerCount(name as "exit")),
  threads: process.platform === "linux" && require("fs").readdirSync("/proc/self/task").length,
}));`;

if (hasPython("jupyter_client")) {
  test("the notebook on autograd finds the line", () => {
    const { text, shown } = executeNotebook("autograd.ipynb");
    const [weight, bias] = /weight (\S+), bias (\S+)/.exec(text).slice(1).map(Number);
    // The noise leaves each uncertain by 0.035.
    assert.ok(Math.abs(weight - 3) < 0.15 && Math.abs(bias + 1) < 0.15, text);
    assert.match(shown, /<table[^]*>6\.<[^]*tanh and its derivatives/);
  });

  test("the notebook on training learns, and draws the passes", () => {
    const { text, shown } = executeNotebook("training.ipynb");
    assert.ok(accuracyIn(text) > 0.8, text);
    assert.match(text, "foldBatchNorm");
    assert.match(
      shown,
      /<image[^]*output shape[^]*<progress value="1.000"[^]*validation[^]*fuses 3 nodes/,
    );
  });

  test("the notebook on fine-tuning learns, and exports", () => {
    const { text } = executeNotebook("fine-tuning.ipynb");
    assert.ok(accuracyIn(text) > 0.7, text);
    assert.ok(Number(/largest difference: (\S+)/.exec(text)[1]) < 1e-4, text);
  });

  test("cells have real types, and their results display", () => {
    const [, data, plot, table, logged, module, graph, chart] = execute([
      SET_UP,
      "const wrong: string = randn([2]).data();",
      "const wrong: number = line([1]);",
      "randn([50, 40, 30])",
      "console.log(tensor([1, 2])); [tensor([3, 4])]",
      "model",
      { code: "trace(model, [randn([1, 500])])", settle: 4 },
      { code: 'line([1, 2], { title: "Rising" })', settle: 6 },
    ]);
    assert.match(data.text, /Float32Array.* is not assignable to type 'string'/);
    assert.match(plot.text, "'Plot' is not assignable to type 'number'");
    assert.match(table.shown, /float32\[50, 40, 30\][^]*\[49, :, :\][^]*…/);
    assert.equal([table.text.trim(), logged.displays], ["", []]);
    assert.match(logged.text, /tensor\(\[1\., 2\.\][^]*tensor\(\[3\., 4\.\]/);
    assert.match(module.shown, /script[^]*2,004/);
    assert.match(graph.displays[0][0]["text/html"], "<table");
    assert.match(graph.shown, /^<svg[^]*script/);
    assert.not.match(module.shown + graph.shown, "<script");
    assert.match(chart.shown, /^<svg[^]*Rising/);
  });

  test("an interrupt leaves the kernel usable, and running a cell again leaks nothing", () => {
    const spinning = [
      "noGrad(spin)",
      "compile(spin)()",
      "profile(spin)",
      "nn.summary(new nn.Sequential(model, new (class extends nn.Module { forward = spin })()), randn([1, 500]));",
    ].flatMap((code) => [{ code, interruptAt: "spinning" }, WORKS]);
    const endless = `(globalThis as any).steps = 0;
      const callbacks = [{ onStepEnd: () => (globalThis as any).steps++ }];
      await fit(model, data, F.crossEntropy, new optim.SGD(model.parameters()), { epochs: 1e6, callbacks });
      console.log("went on");`;
    const count = { code: "(globalThis as any).steps", settle: 0.3 };
    const training = [{ code: endless, interruptAt: "<svg", settle: 1 }, count, count, WORKS];
    const repeats = [TRAINS, TRAINS, HOLDINGS, ...Array(6).fill(TRAINS), HOLDINGS];
    const results = execute([SET_UP, ...spinning, ...training, ...repeats]).slice(1);

    for (let i = 0; i < spinning.length; i += 2) {
      const [ended, next] = results.splice(0, 2);
      assert.match(ended.text, "interrupted");
      assert.is(next.text, "true 6 true 1\n");
    }
    const [stopped, first, second, next] = results.splice(0, 4);
    assert.is(stopped.displays.length, 1);
    assert.ok(stopped.displays[0].length > 2);
    assert.match(stopped.shown, /<svg[^]*Interrupted after step/);
    assert.not.match(stopped.text + first.text, /went on|Unhandled/);
    assert.ok(Number(first.text) > 0 && first.text === second.text, first.text + second.text);
    assert.is(next.text, "true 6 true 1\n");

    for (const { status, text } of results) assert.is(status, "ok", text);
    const [before, after] = [results[2], results.at(-1)].map(({ text }) => JSON.parse(text));
    // The weights of one run alone take 4 MB.
    assert.ok(after.megabytes < before.megabytes + 3, JSON.stringify([before, after]));
    assert.equal([after.listeners, after.threads], [before.listeners, before.threads]);
  });
}

test.run();
