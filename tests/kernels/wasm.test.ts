// What the wasm backend promises beyond its results: a clean heap, and an undisturbed process.

import { test } from "uvu";
import * as assert from "uvu/assert";
import type { Kernel, NdArray } from "../../kernels/backend";
import { allocate } from "../../kernels/reference/arrays";
import { sizeOf, type Shape } from "../../kernels/base/shape";
import type { KernelName } from "../../kernels/signatures";
import { wasmBackend } from "../../kernels/wasm";
import * as heap from "../../kernels/wasm/heap";
import { run } from "../support/process";

const window = { stride: [1, 1], dilation: [1, 1], padBefore: [0, 0], padAfter: [0, 0], groups: 1 };

function ones(shape: Shape): NdArray {
  return { shape, dtype: "float32", values: new Float32Array(sizeOf(shape)).fill(1) };
}

function runKernel(name: KernelName, inputs: NdArray[], shape: Shape, attrs = {}): NdArray {
  const y = allocate(shape, "float32");
  assert.is.not((wasmBackend.kernels[name] as Kernel<object>)(inputs, [y], attrs), false, name);
  return y;
}

/** Where an array too large for any gap would go. */
function topOfHeap(): number {
  return heap.scoped(() => heap.allocate([2 ** 22]).pointer);
}

async function runProgram(source: string): Promise<string> {
  const { ending, stdout, stderr } = await run(process.execPath, ["-r", "tsx/cjs", "-e", source]);
  assert.equal({ ending, stderr }, { ending: 0, stderr: "" });
  return stdout;
}

const useOurs = `
  async function useOurs() {
    const { wasmBackend } = require("./kernels/wasm");
    await Promise.all([wasmBackend.init(), wasmBackend.init()]);
    const [x, y] = [3, 0].map((value) => ({ shape: [1, 1], dtype: "float32", values: Float32Array.of(value) }));
    wasmBackend.kernels.linear([x, x], [y], {});
    return y.values[0];
  }`;

test.before(() => wasmBackend.init?.());

test("weights that change in place are seen", () => {
  const [x, weight] = [ones([2, 3, 1, 1]), ones([4, 3, 1, 1])];
  const matrices = [x, weight].map((array) => ({ ...array, shape: array.shape.slice(0, 2) }));
  for (const value of [1, 2]) {
    (weight.values as Float32Array).fill(value);
    assert.is(runKernel("linear", matrices, [2, 4]).values[0], 3 * value);
    assert.is(runKernel("conv", [x, weight], [2, 4, 1, 1], window).values[0], 3 * value);
  }
});

test("nothing stays in the heap, whatever sizes come", () => {
  const work = (n: number) => {
    const [square, image] = [ones([n, n]), ones([1, 2, n, n])];
    runKernel("linear", [square, square, ones([n])], [n, n], { bias: true, activation: "silu" });
    runKernel("conv", [image, ones([2, 1, 1, 1])], image.shape, { ...window, groups: 2 });
    runKernel("convGradInput", [image, ones([2, 2, 1, 1])], image.shape, window);
    runKernel("convGradWeight", [image, image], [2, 2, 1, 1], window);
    runKernel("softmax", [square], [n, n], { dim: 0 });
    runKernel("logSoftmax", [square], [n, n], { dim: 1 });
  };
  // tfjs sets up a few tables when each kernel first runs.
  for (let n = 2; n < 20; n++) work(n);
  const before = topOfHeap();
  for (let n = 20; n < 120; n++) work(n);
  assert.is(topOfHeap(), before);
});

test("a kernel that throws frees what it allocated", () => {
  const before = topOfHeap();
  const missingBias = { bias: true };
  assert.throws(
    () => runKernel("linear", [ones([300, 300]), ones([300, 300])], [300, 300], missingBias),
    TypeError,
  );
  assert.is(topOfHeap(), before);
});

test("what would not fit in the heap is declined", () => {
  const huge = allocate([1, heap.mostElements], "float32");
  assert.is(wasmBackend.kernels.linear?.([huge, huge], [allocate([1, 1], "float32")], {}), false);
});

test("it loads lazily, prints nothing, leaves no handlers and lets the process end", async () => {
  const stdout = await runProgram(`${useOurs}
    require("./kernels/wasm");
    const loaded = Object.keys(require.cache).filter((path) => path.includes("@tensorflow"));
    useOurs().then((result) => {
      const handlers = ["uncaughtException", "unhandledRejection"].flatMap((name) => process.listeners(name));
      console.log(loaded.length, result, handlers.length);
    });`);
  assert.is(stdout, "0 9 0\n");
});

test("it leaves the program's own tfjs alone", async () => {
  const stdout = await runProgram(`${useOurs}
    const tf = require("@tensorflow/tfjs-core");
    require("@tensorflow/tfjs-backend-wasm");
    tf.setBackend("wasm").then(async () => {
      const x = tf.tensor([[2]]);
      const state = () => JSON.stringify([tf.getBackend(), tf.memory(), process.listenerCount("uncaughtException")]);
      const before = state();
      console.log(await useOurs(), state() === before, tf.matMul(x, x).dataSync()[0], await useOurs());
    });`);
  assert.is(stdout, "9 true 4 9\n");
});

test("it works in a worker, beside the main thread", async () => {
  const worker = `${useOurs} useOurs().then((result) => require("node:worker_threads").parentPort.postMessage(result));`;
  const stdout = await runProgram(`${useOurs}
    const { Worker } = require("node:worker_threads");
    const options = { eval: true, execArgv: ["-r", "tsx/cjs"] };
    new Worker(${JSON.stringify(worker)}, options).on("message", async (result) => console.log(result, await useOurs()));`);
  assert.is(stdout, "9 9\n");
});

test.run();
