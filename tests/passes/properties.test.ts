// A few random programs, the same on every run. tests/interop draws hundreds of new ones.

import fc from "fast-check";
import { passes, trace } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { instantiate, programs } from "./programs";
import { testRandomPrograms, uses } from "./properties";

testRandomPrograms(1, 1);

// The packer is a heuristic, so the bound is a measurement on these programs and not a theorem.
test("the arena is within 15% of the peak of live values", () => {
  const isTight = fc.property(programs(60), (program) => {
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
  fc.assert(isTight, { seed: 1, numRuns: 10, includeErrorInReport: true });
});

test.run();
