// ONNX's own test suite: as Debian's libonnx-testdata has it, and as the onnx package generates it.

import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { isDType } from "../../kernels/base/dtype";
import { dataTypeOf } from "../../src/formats/onnx/proto/data-types";
import { scratch } from "../formats/support";
import { readGraph, runCase } from "../onnx-operators/cases";
import { succeed } from "../support/process";
import { hasPython, lacks, PYTHON } from "./peers";

const DEBIAN = "/usr/share/libonnx-testdata/data";

/** These expect the draws of NumPy's generator. */
const RANDOM = /^test_(bernoulli|training_dropout(?!_zero_ratio))/;

/** Cases that run, but whose numbers differ from the suite's. They never count as passed. */
type Differences = readonly (readonly [names: RegExp, why: string])[];

const CORRECTED = "ONNX has since corrected this case, and the corrected one passes";

const DEBIAN_DIFFERENCES: Differences = [
  [/^test_cast_FLOAT_to_BFLOAT16$/, CORRECTED],
  [/^test_maxunpool_export_with_output_shape$/, CORRECTED],
  [/^test_resize_downsample_scales_(cubic|linear)_align_corners$/, CORRECTED],
];

const GENERATED_DIFFERENCES: Differences = [
  [
    /^test_attention_4d_(causal_fp16_expanded|gqa_with_past_and_present_fp16(_expanded)?)$/,
    "It expects the rounding errors of float16 arithmetic, and we compute in float32",
  ],
  [
    /^test_averagepool_3d_dilations_large_count_include_pad_is_1_ceil_mode_is_True$/,
    "It counts positions beyond the padding. ONNX Runtime gives our result",
  ],
  [/^test_dft_inverse(_opset19)?$/, "It expects a rounding error of 2e-7 where the answer is 0"],
  [
    /^test_(logsoftmax_small_log_probability|sce_small_loss)_/,
    "It expects log(1 + x) of an x that the sum rounds away. ONNX Runtime gives 0 too",
  ],
];

/** A refusal without the names of its nodes and values, so that equal ones can be listed together. */
function summarize(reason: string): string {
  return reason
    .replace(/^onnx\.load: | \(node .*| "[^"]*"|\nonnx\.registerOperator.*/g, "")
    .replace(/\s+/g, " ");
}

function casesIn(folder: string): string[] {
  return readdirSync(folder).filter((name) => !RANDOM.test(name));
}

/** Runs the cases, lists those that do not pass, and holds the counts to those that are `known`. */
async function check(
  title: string,
  folder: string,
  names: readonly string[],
  known: { readonly passed: number; readonly compiled: number },
  differences: Differences = [],
): Promise<void> {
  const counts = { passed: 0, compiled: 0 };
  const byReason = new Map<string, string[]>();
  const wrong: string[] = [];
  for (const name of names) {
    const { verdict, reason = "", compiled } = await runCase(join(folder, name));
    counts.passed += Number(verdict === "passed");
    counts.compiled += Number(compiled === true);
    if (verdict === "passed") continue;
    const why = reason.includes("element ") && differences.find(([names]) => names.test(name))?.[1];
    if (verdict === "wrong" && !why) wrong.push(`${name}: ${reason}`);
    const key =
      verdict === "refused" ? `refused: ${summarize(reason)}` : `differs: ${why || reason}`;
    byReason.set(key, [...(byReason.get(key) ?? []), name.replace(/^test_/, "")]);
  }
  console.log(`\n${title}: ${counts.passed} of ${names.length} pass, ${counts.compiled} compiled`);
  for (const [reason, cases] of byReason) {
    console.log(`  ${reason} (${cases.length}: ${cases[0]}${cases.length > 1 ? ", ..." : ""})`);
  }
  assert.equal(wrong, [], "answered wrongly");
  assert.ok(counts.passed >= known.passed, `${known.passed} used to pass`);
  assert.ok(counts.compiled >= known.compiled, `${known.compiled} used to pass compiled`);
}

/** Whether all inputs and outputs of a case are tensors of our own dtypes. */
function isPlain(folder: string): boolean {
  const { input, output } = readGraph(folder);
  return [...input, ...output].every(({ type }) =>
    isDType(dataTypeOf(type?.tensorType?.elemType ?? 0)),
  );
}

if (existsSync(DEBIAN)) {
  const nodes = join(DEBIAN, "node");
  const plain = casesIn(nodes).filter((name) => isPlain(join(nodes, name)));

  test("the node cases with tensors of our dtypes", async () => {
    assert.is(plain.length, 845);
    await check(
      "node, our dtypes",
      nodes,
      plain,
      { passed: 835, compiled: 791 },
      DEBIAN_DIFFERENCES,
    );
  });

  test("the other node cases", async () => {
    const others = casesIn(nodes).filter((name) => !plain.includes(name));
    await check("node, others", nodes, others, { passed: 61, compiled: 57 }, DEBIAN_DIFFERENCES);
  });

  const models = { "pytorch-converted": 82, "pytorch-operator": 35, simple: 15 };
  for (const [name, passed] of Object.entries(models)) {
    const folder = join(DEBIAN, name);
    test(`the ${name} cases`, () =>
      check(name, folder, casesIn(folder), { passed, compiled: passed }));
  }
} else {
  lacks(`${DEBIAN} does not exist. Install libonnx-testdata.`);
}

if (hasPython("onnx")) {
  test("the node cases that the onnx package generates", async () => {
    const folder = scratch();
    try {
      await succeed(PYTHON, [join(__dirname, "onnx-suite/generate.py"), folder]);
      const names = casesIn(folder);
      await check(
        "generated",
        folder,
        names,
        { passed: 2012, compiled: 1940 },
        GENERATED_DIFFERENCES,
      );
      const corrected = names.filter((name) => DEBIAN_DIFFERENCES.some(([old]) => old.test(name)));
      await check("corrected", folder, corrected, { passed: 4, compiled: 4 });
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  });
}

test.run();
