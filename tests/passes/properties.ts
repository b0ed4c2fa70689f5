// Every pass, flow and plan keeps the values and the gradients of random programs.

import fc from "fast-check";
import {
  checkpoint,
  compile,
  grad,
  manualSeed,
  noGrad,
  optim,
  passes,
  trace,
  type Tensor,
} from "gradsmith";
import * as assert from "uvu/assert";
import { instantiate, programs, type Program } from "./programs";
import { assertSame, seededSuite } from "./support";

type Fn = (...inputs: Tensor[]) => Tensor[];
type Instance = ReturnType<typeof instantiate>;
type Transform = (fn: Fn, inputs: Tensor[]) => Fn;

/** Never constant, and of a size that does not grow with the program. */
const lossOf = (outputs: Tensor[], { inputs }: Instance) =>
  outputs.reduce((sum, y) => sum.add(y.sin().mean()), inputs[0].mean());

/** Things to do with a program. Each calls it twice, and returns all that can be seen of that. */
export const uses = {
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

/** From the fourth on, a plan comes from a template. 2 is the size of another axis too. */
const LENGTHS = [9, 6, 11, 5, 12, 2, 7, 1];

/** Runs a program of 17 on shorter inputs. With `backward`, the weights' gradients too. */
const atLengths =
  (backward: boolean) =>
  (instance: Instance, transform: Transform): unknown => {
    const { fn, cut, inputs, parameters } = instance;
    const withGradients: Fn = (...given) => {
      const outputs = fn(...given);
      const loss = lossOf(outputs, instance).add(parameters[0].mean());
      const grads = grad(loss, parameters, { allowUnused: true });
      return [...outputs.map((y) => y.detach()), ...grads];
    };
    const run = transform(
      backward ? withGradients : (...given) => noGrad(() => fn(...given)),
      inputs,
    );
    return LENGTHS.map((length) => run(...inputs.map((x) => cut(x.detach(), length))));
  };

const allUses = {
  ...uses,
  "values at any length": atLengths(false),
  "gradients at any length": atLengths(true),
};

/** A value next to a jump, such as that of `floor`, crosses it in about every third noisy run. */
const NOISY_RUNS = 24;

function keeps(
  program: Program,
  use: keyof typeof allUses,
  transforms: Record<string, Transform>,
  dtype: "float32" | "float64" = "float64",
  special = false,
): void {
  const observe = (transform: Transform, noiseSeed?: number) => {
    const instance = instantiate(program, dtype, { special, noiseSeed });
    manualSeed(1);
    return allUses[use](instance, transform);
  };
  const eager: Transform = (fn) => fn;
  const expected = observe(eager);
  // A program is ill-conditioned if rounding errors alone change its eager results. No pass has a
  // say in that. The check is slow, so it is made only where it decides the outcome.
  const isWellConditioned = () => {
    const noisy = Array.from({ length: NOISY_RUNS }, (_, seed) => observe(eager, seed));
    try {
      noisy.forEach((results) => assertSame(results, expected));
      return true;
    } catch {
      return false;
    }
  };
  for (const [name, transform] of Object.entries(transforms)) {
    const actual = observe(transform);
    try {
      assertSame(actual, expected, `${name}: ${use}`);
    } catch (error) {
      fc.pre(isWellConditioned());
      throw error;
    }
  }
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

const checkpointed =
  (fn: Fn): Fn =>
  (...inputs) =>
    checkpoint(fn, ...inputs);
const recomputing: Record<string, Transform> = {
  checkpoint: checkpointed,
  "compiled checkpoints": (fn) => compile(checkpointed(checkpointed(fn))),
  recompute: (fn) => compile(fn, { recompute: true }),
};

/** Registers the tests. `effort` multiplies the number of programs that each one draws. */
export function testRandomPrograms(seed: number, effort: number): void {
  const test = seededSuite(`random programs (SEARCH_SEED=${seed})`);
  let properties = 0;
  const forAll = (runs: number, length: number, check: (program: Program) => void) =>
    fc.assert(fc.property(programs(length), check), {
      // Each property gets programs of its own.
      seed: seed + properties++,
      includeErrorInReport: true,
      numRuns: Math.ceil(runs * effort),
      maxSkipsPerRun: 1,
    });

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

  for (const use of ["values at any length", "gradients at any length"] as const) {
    test(`plans keep the ${use}`, () => {
      forAll(5, 14, (program) => keeps({ ...program, n: 17 }, use, compiled));
    });
  }

  test("computing activations again keeps the gradients", () => {
    forAll(6, 24, (program) => keeps(program, "gradients", recomputing));
  });

  test("a maximum finds its element in a norm that was fused only the first time", () => {
    const steps = ["writtenLayerNorm", "amax", "add"].map((name) => [name, 0, 0, 0] as const);
    keeps({ n: 3, seed: 0, steps, outputs: [1] }, "gradients", recomputing);
  });

  test.onEveryBackend("NaN and infinity come out where they do eagerly", () => {
    const transforms = { ...compiled, fuse: flows.fuse };
    forAll(12, 8, (program) => keeps(program, "values", transforms, "float32", true));
  });

  test.onEveryBackend("a compiled step in float32 equals the eager one", () => {
    forAll(6, 10, (program) => keeps(program, "training", compiled, "float32"));
  });

  test.run();
}
