// Every pass, flow and plan keeps the values and the gradients of random programs.

import fc from "fast-check";
import { compile, grad, manualSeed, noGrad, optim, passes, trace, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { assertClose, type Tolerance } from "../pytorch/harness/compare";
import { instantiate, programs, type Program } from "./programs";
import { seededSuite } from "./support";

const test = seededSuite("random programs");

/** To search further, set these to another seed and to a multiple of the usual runs. */
const [seed, effort] = [process.env.SEARCH_SEED, process.env.SEARCH_EFFORT].map((n) => +(n ?? 1));

/** Programs chain dozens of operators, each of which may magnify the roundings before it. */
const tolerance: Tolerance = {
  float32: { atol: 1e-3, rtol: 1e-3 },
  float64: { atol: 1e-9, rtol: 1e-9 },
};

type Fn = (...inputs: Tensor[]) => Tensor[];
type Instance = ReturnType<typeof instantiate>;
type Transform = (fn: Fn, inputs: Tensor[]) => Fn;

function forAll(runs: number, length: number, check: (program: Program) => void): void {
  fc.assert(fc.property(programs(length), check), {
    seed,
    includeErrorInReport: true,
    numRuns: Math.ceil(runs * effort),
  });
}

/** Never constant, and of a size that does not grow with the program. */
const lossOf = (outputs: Tensor[], { inputs }: Instance) =>
  outputs.reduce((sum, y) => sum.add(y.sin().mean()), inputs[0].mean());

/** Things to do with a program. Each calls it twice, and returns all that can be seen of that. */
const uses = {
  values: ({ fn, inputs, state, parameters }: Instance, transform: Transform) =>
    noGrad(() => {
      const run = transform(fn, inputs);
      const first = run(...inputs).map((y) => y.clone());
      for (const parameter of parameters) parameter.mul_(0.9);
      return [first, run(...inputs), state];
    }),
  gradients: (instance: Instance, transform: Transform) => {
    const { fn, inputs, leaves, state } = instance;
    const run = transform(fn, inputs);
    const once = () => {
      const outputs = run(...inputs);
      return [outputs, grad(lossOf(outputs, instance), leaves, { allowUnused: true })];
    };
    return [once(), once(), state];
  },
  training: (instance: Instance, transform: Transform) => {
    const { fn, inputs, leaves, parameters, state } = instance;
    const optimizer = new optim.SGD(parameters, { lr: 0.01, momentum: 0.5 });
    const step: Fn = (...given) => {
      optimizer.zeroGrad();
      const outputs = fn(...given);
      lossOf(outputs, { ...instance, inputs: given }).backward();
      optimizer.step();
      return outputs.map((y) => y.detach());
    };
    // The inputs' gradients accumulate.
    for (const x of inputs) if (x.requiresGrad) x.grad = x.detach().clone();
    const run = transform(step, inputs);
    return [run(...inputs), run(...inputs), parameters, leaves.map((x) => x.grad), state];
  },
};

function keeps(
  program: Program,
  use: keyof typeof uses,
  transforms: Record<string, Transform>,
  dtype: "float32" | "float64" = "float64",
  special = false,
): void {
  const observe = (transform: Transform) => {
    const instance = instantiate(program, dtype, special);
    manualSeed(1);
    return uses[use](instance, transform);
  };
  const expected = observe((fn) => fn);
  for (const [name, transform] of Object.entries(transforms))
    assertClose(observe(transform), expected, `${name}: ${use}`, tolerance);
}

const optimizedBy =
  (list: passes.PassList): Transform =>
  (fn, inputs) => {
    const graph = trace(fn, inputs);
    const before = JSON.stringify(graph);
    const optimized = passes.optimize(graph, list);
    optimized.validate();
    assert.is(JSON.stringify(graph), before, "a pass changed the graph that it was given");
    return (...given) => optimized.run(...given);
  };

const passNames = [...new Set(passes.report(trace(() => [], [])).passes.map(({ pass }) => pass))];
const alone = Object.fromEntries(passNames.map((name) => [name, optimizedBy([name])]));
const flows = {
  none: optimizedBy([]),
  simplify: optimizedBy(["simplify"]),
  fuse: optimizedBy(["fuse"]),
  twice: optimizedBy(["fuse", "fuse"]),
  backwards: optimizedBy(passNames.toReversed()),
};
const compiled: Record<string, Transform> = { compile: (fn) => compile(fn) };
const planned: Record<string, Transform> = { plan: (fn) => compile(fn, { passes: [] }) };

for (const use of ["values", "gradients", "training"] as const) {
  test(`each pass alone keeps the ${use}`, () => {
    forAll(3, 14, (program) => keeps(program, use, alone));
  });

  test(`the flows keep the ${use}`, () => {
    forAll(4, 14, (program) => keeps(program, use, flows));
  });

  test(`plans keep the ${use}, with passes and without`, () => {
    forAll(12, 20, (program) => keeps(program, use, { ...compiled, ...planned }));
  });
}

test.onEveryBackend("NaN and infinity come out where they do eagerly", () => {
  const transforms = { ...compiled, fuse: flows.fuse };
  forAll(12, 8, (program) => keeps(program, "values", transforms, "float32", true));
});

test.onEveryBackend("a compiled step in float32 equals the eager one", () => {
  forAll(6, 10, (program) => keeps(program, "training", compiled, "float32"));
});

test("the arena is within 15% of the peak of live values", () => {
  forAll(10, 60, (program) => {
    uses.training(instantiate(program, "float32"), (step, inputs) => {
      const graph = trace(step, inputs);
      for (const each of [graph, passes.optimize(graph)]) {
        const { arenaBytes, peakBytes } = passes.planMemory(each);
        assert.ok(arenaBytes >= peakBytes, `${arenaBytes} bytes cannot hold ${peakBytes}`);
        assert.ok(arenaBytes <= 1.15 * peakBytes, `${arenaBytes} bytes for ${peakBytes}`);
      }
      return () => [];
    });
  });
});

test.run();
