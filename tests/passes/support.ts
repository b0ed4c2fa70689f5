// What the tests of graphs and of compile() share.

import { manualSeed, setBackend, type Graph } from "gradsmith";
import { suite } from "uvu";
import { assertClose, type Tolerance } from "../pytorch/harness/compare";
import { backends } from "../pytorch/harness/modes";

/** Fusion changes the order of roundings, and a few steps of training add them up. */
const fused: Tolerance = {
  float32: { atol: 2e-5, rtol: 2e-5 },
  float64: { atol: 1e-10, rtol: 1e-10 },
};

export const assertSame = (actual: unknown, expected: unknown, what = "result") =>
  assertClose(actual, expected, what, fused);

/** The operators that run on every call, without the reshapes, which cost nothing. */
export const opsOf = (graph: Graph) =>
  graph.nodes.map(({ op }) => op).filter((op) => op !== "reshape");

/** A suite whose tests all start from the same seed, on the native backend. */
export function seededSuite(name: string) {
  const test = suite(name);
  test.before.each(() => manualSeed(0));
  test.after.each(() => setBackend(backends[0]));
  const onEveryBackend = (title: string, check: () => unknown) => {
    for (const backend of backends) {
      test(`${title} (${backend})`, async () => {
        await setBackend(backend);
        await check();
      });
    }
  };
  return Object.assign(test, { onEveryBackend });
}
