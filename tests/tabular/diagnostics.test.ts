import { suite } from "uvu";
import * as assert from "uvu/assert";
import { diagnose, readTable } from "../../src/tabular";
import { Diagnosis } from "../../src/tabular/diagnostics/diagnosis";
import { assertClose, expected } from "./support";

const test = suite("diagnostics, against scikit-learn, SciPy and pandas");

async function diagnosisOf({ columns }) {
  const rows = columns.observed.map((_, i) =>
    Object.fromEntries(Object.keys(columns).map((name) => [name, columns[name][i]])),
  );
  return diagnose(await readTable(rows), { observed: "observed", fitted: "fitted" });
}

function assertGroups(groups, wanted) {
  for (const key in wanted)
    assertClose(
      groups.map((group) => group[key]),
      wanted[key],
      1e-10,
      key,
    );
}

test("a binary outcome", async () => {
  const { binary } = expected;
  const diagnosis = await diagnosisOf(binary);
  assertClose(diagnosis.scores(), binary.scores);
  assertClose(diagnosis.scores({ cutoff: 0.3 }), binary.scoresAtCutoff);
  const [roc, curve] = [diagnosis.roc(), diagnosis.precisionRecall()];
  assertClose([roc.falsePositiveRate, roc.truePositiveRate], binary.roc);
  assertClose([curve.precision, curve.recall], binary.precisionRecall);
  assertGroups(diagnosis.deciles(), binary.deciles);
  assertGroups(await diagnosis.segments("region"), binary.segmentsOfRegion);
  assertGroups(await diagnosis.segments("age"), binary.segmentsOfAge);
  for (const [column, wanted] of [
    ["region", binary.byRegion],
    ["age", binary.byAge],
  ])
    assertClose(
      [...(await diagnosis.by(column)).values()].map((slice) => slice.scores()),
      wanted,
    );
  assert.match(await diagnosis.ks().plot().toSVG(), `KS ${binary.scores.ks.toFixed(3)}`);
});

test("a regression far from zero", async () => {
  const diagnosis = await diagnosisOf(expected.regression);
  assertClose(diagnosis.scores(), expected.regression.scores);
  assert.throws(() => diagnosis.roc(), /an outcome of two values/);
});

test("three classes, and two of them as one outcome", () => {
  const { observed, probabilities, scores, confusion, firstOrLast } = expected.classes;
  const subject = {
    observed: Float64Array.from(observed),
    outputs: Float64Array.from(probabilities),
    classes: ["a", "b", "c"],
  };
  const diagnosis = new Diagnosis(subject as never, Int32Array.from(observed.keys()), []);
  assertClose(diagnosis.scores(), scores);
  assert.equal([...diagnosis.confusion()], confusion);
  assertClose(diagnosis.of("a", "c").scores(), firstOrLast);
  assert.throws(() => diagnosis.ks(), /\.of\("a"\)/);
  assert.throws(() => diagnosis.of("d"), /some of the classes "a", "b", "c"/);
});

test.run();
