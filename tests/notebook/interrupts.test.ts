// A timeout ends code as a notebook's interrupt does: with no `finally` run.

import { runInNewContext } from "node:vm";
import { autograd, compile, DataLoader, isGradEnabled, manualSeed, noGrad } from "gradsmith";
import { profile, rand, tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { activeTracer, isDetectingAnomalies } from "../../autograd";
import { cleanUpAbandoned } from "../../kernels/base/cleanup";

function spin(): never {
  for (;;) Math.random();
}

function interrupt(work: () => unknown) {
  assert.throws(() => runInNewContext("work()", { work }, { timeout: 200 }), /timed out/);
}

test("the modes of abandoned calls are undone", () => {
  interrupt(() => profile(() => noGrad(compile(spin))));
  assert.not.ok(isGradEnabled());
  cleanUpAbandoned();
  interrupt(() => autograd.detectAnomaly(spin));
  cleanUpAbandoned();
  assert.equal([isGradEnabled(), activeTracer(), isDetectingAnomalies()], [true, null, false]);
  assert.is(profile(() => tensor([1]).neg()).events.length, 1);
});

test("a loader gives back the random state that it borrowed", () => {
  const drawAfter = (get: () => unknown, pass: (work: () => unknown) => unknown) => {
    manualSeed(1);
    pass(() => [...new DataLoader({ length: 1, get })]);
    cleanUpAbandoned();
    return rand([]).item();
  };
  assert.is(
    drawAfter(spin, interrupt),
    drawAfter(
      () => rand([1]),
      (work) => work(),
    ),
  );
});

test.run();
