// What needs a process of its own: the environment, a missing addon, workers, and the way it ends.
// The programs run on dist/, which starts many times faster than the sources.

import { availableParallelism } from "node:os";
import { join } from "node:path";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { ROOT, run } from "../support/process";

const test = suite("backend processes");

const IMPORT = `const g = require(${JSON.stringify(ROOT)});`;
const NO_ADDON = { GRADSMITH_ADDON: join(ROOT, "build", "absent.node") };

/** Runs `body` as an async function. The process has to end by itself, and well. */
async function evaluate(body: string, env: NodeJS.ProcessEnv = {}) {
  const program = `${IMPORT} (async () => { ${body} })().catch(String)
    .then((result) => console.log(JSON.stringify(result)));`;
  const { ending, stdout, stderr } = await run(process.execPath, ["-e", program], {
    env,
    timeout: 60_000,
  });
  assert.is(ending, 0, `ended with ${ending}: ${stderr}`);
  return { result: JSON.parse(stdout), stderr };
}

const REPORT = `
  const sum = g.ones([200, 200]).matmul(g.ones([200, 200])).sum().item();
  const tfjs = Object.keys(require.cache).some((file) => file.includes("@tensorflow"));
  return { backend: g.getBackend(), threads: g.getNumThreads(), sum, tfjs };`;

const report = async (env: NodeJS.ProcessEnv) =>
  (await evaluate(`await g.ready(); ${REPORT}`, env)).result;

const sum = 200 ** 3;

test("by default the addon runs without ready(), in silence, and tfjs stays unloaded", async () => {
  const { result, stderr } = await evaluate(REPORT);
  const { threads, ...rest } = result;
  assert.equal([rest, stderr], [{ backend: "native", sum, tfjs: false }, ""]);
  assert.ok(threads >= 1 && threads <= availableParallelism());
});

test("the environment selects the backend and the threads, in any letter case", async () => {
  const results = await Promise.all([
    report({ GRADSMITH_BACKEND: " WASM " }),
    report({ GRADSMITH_BACKEND: "reference" }),
    report({ GRADSMITH_BACKEND: "", GRADSMITH_THREADS: "3" }),
  ]);
  assert.equal(results, [
    { backend: "wasm", threads: 1, sum, tfjs: true },
    { backend: "reference", threads: 1, sum, tfjs: false },
    { backend: "native", threads: 3, sum, tfjs: false },
  ]);
});

test("GRADSMITH_ISA selects the instruction set, and calls outrank the environment", async () => {
  const body = `await g.setBackend("native"); g.setNumThreads(2);
    return require(${JSON.stringify(join(ROOT, "dist/kernels/registry"))}).backendInfo();`;
  const env = { GRADSMITH_ISA: "Scalar", GRADSMITH_BACKEND: "wasm", GRADSMITH_THREADS: "5" };
  assert.equal((await evaluate(body, env)).result, {
    backend: "native",
    isa: "scalar",
    threads: 2,
  });
});

test("GRADSMITH_WINOGRAD=off makes a convolution of small integers exact", async () => {
  const body = `const [x, w] = [[2, 32, 24, 24], [32, 32, 3, 3]].map((shape) => g.randn(shape).round());
    const y = g.F.conv2d(x, w, null, { padding: 1 });
    return y.equal(y.round());`;
  const runs = await Promise.all(
    ["", "Off"].map((setting) => evaluate(body, { GRADSMITH_WINOGRAD: setting })),
  );
  assert.equal(
    runs.map(({ result }) => result),
    [false, true],
  );
});

test("a bad variable is an error that names it, with or without ready()", async () => {
  const body = `const late = await (async () => g.ones([1]))().catch(String);
    return [late, await g.ready().catch(String)];`;
  const settings = [
    ["GRADSMITH_BACKEND", "gpu"],
    ["GRADSMITH_THREADS", "0"],
    ["GRADSMITH_THREADS", "2.5"],
    ["GRADSMITH_ISA", "sse"],
    ["GRADSMITH_WINOGRAD", "maybe"],
  ];
  const check = async ([name, value]: string[]) => {
    for (const message of (await evaluate(body, { [name]: value })).result) {
      assert.match(message, new RegExp(`^BackendError: ${name} expects .* got "${value}"`));
    }
  };
  await Promise.all(settings.map(check));
});

test("without the addon wasm takes over, unless native was asked for", async () => {
  const early = `const before = g.ones([2]).sum().item(); g.setNumThreads(2); await g.ready();
    return [before, g.getBackend()];`;
  const [fallback, insisted, unready] = await Promise.all([
    report(NO_ADDON),
    report({ ...NO_ADDON, GRADSMITH_BACKEND: "native" }),
    evaluate(early, NO_ADDON),
  ]);
  assert.equal(fallback, { backend: "wasm", threads: 1, sum, tfjs: true });
  assert.match(insisted, /BackendError: .*cannot load .*absent\.node/);
  assert.equal(unready.result, [2, "wasm"]);
  assert.is(unready.stderr.match(/await ready\(\)/g)?.length, 1);
});

test("ready() says once why the addon is missing, unless wasm was asked for", async () => {
  const body = "await Promise.all([g.ready(), g.ready()]); await g.ready(); return 0;";
  const [missing, chosen] = await Promise.all([
    evaluate(body, NO_ADDON),
    evaluate(body, { ...NO_ADDON, GRADSMITH_BACKEND: "wasm" }),
  ]);
  assert.match(missing.stderr, /^gradsmith: using the much slower wasm .*absent\.node/);
  assert.is(missing.stderr.trim().split("\n").length, 1);
  assert.is(chosen.stderr, "");
});

const WORKERS = `
  const { once } = require("node:events");
  const { Worker } = require("node:worker_threads");
  const compute = (threads) => {
    g.setNumThreads(threads);
    g.manualSeed(0);
    const x = g.randn([192, 192]);
    return Array.from({ length: 20 }, () => x.matmul(x).tanh().sum().item()).join();
  };
  const start = (threads, after = "") => new Worker(
    ${JSON.stringify(IMPORT)} + "const compute = " + compute + ";" +
      "require('node:worker_threads').parentPort.postMessage(compute(" + threads + "));" + after,
    { eval: true },
  );
  const FOREVER = "for (const x = g.ones([700, 700]); ; ) x.matmul(x);";`;

test("workers compute at once, each with its own threads and seed", async () => {
  const { result } = await evaluate(`${WORKERS}
    const counts = [1, 2, 3];
    const replies = counts.map((threads) => once(start(threads), "message"));
    const expected = counts.map(compute);
    return [(await Promise.all(replies)).flat(), expected];`);
  assert.equal(result[0], result[1]);
});

test("a worker may be terminated, or left behind, in the middle of a kernel", async () => {
  const { result } = await evaluate(`${WORKERS}
    const before = compute(2);
    const workers = [2, 3, 2].map((threads) => start(threads, FOREVER));
    await Promise.all(workers.map((worker) => once(worker, "message")));
    await new Promise((resolve) => setTimeout(resolve, 20));
    workers.pop().unref();
    await Promise.all(workers.map((worker) => worker.terminate()));
    return compute(2) === before;`);
  assert.is(result, true);
});

test.run();
