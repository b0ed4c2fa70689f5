// The builds of the kernels that a program holds, each followed by the steps that call it.

import { bytesPerElement, type DType } from "../../kernels/base/dtype";
import type { Widths } from "../../kernels/commands/fields";
import { inlined, KERNELS, scoped, SUPPORT } from "./sources";
import type { Step } from "./step";
import { comment, indent } from "./syntax";
import { instructionSets, scalar, type Choice, type InstructionSet } from "./targets";
import type { Region } from "./workspace";

export interface NamedStep extends Step {
  readonly identifier: string;
  readonly about: string;
  readonly region: Region;
}

/** What every build uses, and the file holds once. */
export const sharedFiles = [`${KERNELS}/context.h`, `${SUPPORT}/host.h`];

/** The widths of each build that may come to run a step with such reals. */
export function widthsOf({ compiled, detected }: Choice, real: DType = "float32"): Widths[] {
  const sets = real === "float64" ? [] : compiled.concat(detected ?? []);
  const realBytes = bytesPerElement(real);
  return [...sets, scalar].map(({ lanes, panel }) => ({ lanes, panel, realBytes }));
}

function kernelsFor(steps: readonly NamedStep[], sets: readonly InstructionSet[]): string {
  const activations = new Set(["cast", ...steps.flatMap((step) => step.activations ?? [])]);
  const tests = [...activations].map((name) => `(function) == FN_${name}`);
  const winograd = steps.some((step) => step.region.bytes >= (step.winogradScratch ?? Infinity));
  const parts = new Set(steps.flatMap((step) => step.parts ?? []));
  if (winograd) parts.add("STEPPED_TILES");
  const isLeftOut = (path: string): boolean => {
    if (sharedFiles.includes(path) || (!winograd && path.includes("/winograd/"))) return true;
    const set = instructionSets.find(({ name }) => path === `${KERNELS}/simd/${name}.h`);
    return set !== undefined && !sets.includes(set);
  };
  return [
    `#define IS_NEEDED(function) (${tests.join(" || ")})`,
    `#define PARTS (${[...parts].join(" | ") || 0})`,
    ...(winograd ? [] : ["#define WITHOUT_WINOGRAD"]),
    inlined([...new Set(steps.flatMap(({ files }) => files))], isLeftOut),
    "#undef WITHOUT_WINOGRAD\n",
  ].join("\n");
}

function functionsFor(steps: readonly NamedStep[], prefix = ""): string {
  return steps
    .map(({ about, identifier, body }) => {
      const signature = `static gs_status ${prefix}${identifier}(gs_context *context)`;
      return `${comment(about)}\n${signature} {\n${indent(body)}\n}\n`;
    })
    .join("\n");
}

/** `steps` in order. `prefixOf` tells which build has each. */
function tableOf(
  name: string,
  steps: readonly NamedStep[],
  prefixOf: (step: Step) => string,
): string {
  const rows = steps.map(
    (step) =>
      `  {${prefixOf(step)}${step.identifier}, ${step.region.offset}, ${step.region.bytes}},`,
  );
  const about = "// Each step in order, and the offset and size of its scratch in the workspace.";
  return [about, `static const gs_step ${name}[] = {`, ...rows, "  {NULL, 0, 0},", "};\n"].join(
    "\n",
  );
}

function banner(title: string): string {
  return `// ${"=".repeat(96)}\n// ${title}\n// ${"=".repeat(96)}\n`;
}

/** Lets the code between use more than the compiler was told that the CPU has. */
function featureScope({ features }: InstructionSet): [open: string, close: string] {
  const choose = (clang: string, gcc: string): string =>
    `#ifdef __clang__\n#pragma clang attribute ${clang}\n#else\n#pragma GCC ${gcc}\n#endif\n`;
  const open = choose(
    `push(__attribute__((target("${features}"))), apply_to = function)`,
    `push_options\n#pragma GCC target("${features}")`,
  );
  return features ? [`#include <immintrin.h>\n${open}`, choose("pop", "pop_options")] : ["", ""];
}

function conditional(
  sets: readonly InstructionSet[],
  body: (set: InstructionSet) => string,
): string {
  const branches = sets.filter(body).map((set) => `if ${set.condition}\n${body(set)}`);
  return branches.length > 0 ? `#${branches.join("#el")}#endif\n` : "";
}

/** `gs_steps`, which gives the steps that suit this CPU, or NULL if none do. */
function chooser({ compiled, detected }: Choice): string {
  const checks = conditional(compiled, ({ name, features }) =>
    features ? `  if (!gs_has_${name}()) return NULL;\n` : "",
  );
  const faster = detected
    ? `#if ${detected.condition} && !defined(GS_PORTABLE)\n` +
      `  if (gs_has_${detected.name}()) return ${detected.name}_model;\n#endif\n`
    : "";
  return `static const gs_step *gs_steps(void) {\n${faster}${checks}  return model;\n}\n`;
}

/** The kernels and the steps, ending with `gs_steps`. */
export function buildsOf(steps: readonly NamedStep[], wanted: Choice): string {
  const hasSingles = steps.some(({ real }) => real === "float32");
  const doubles = steps.filter(({ real }) => real === "float64");
  const isDouble = !hasSingles && doubles.length > 0;
  const choice: Choice = isDouble ? { compiled: [] } : wanted;
  const isApart = (step: Step): boolean => hasSingles && step.real === "float64";
  const main = steps.filter((step) => !isApart(step));
  const another = (own: readonly NamedStep[], set: InstructionSet, macro = set.macro): string => {
    const prefix = `${set === scalar ? "float64" : set.name}_`;
    return scoped(
      `#define ${macro}\n${kernelsFor(own, [set])}${functionsFor(own, prefix)}`,
      prefix,
    );
  };

  const { compiled, detected } = choice;
  const parts: string[] = [];
  if (detected || compiled.some(({ features }) => features)) {
    parts.push(inlined([`${SUPPORT}/cpu.h`]));
  }
  if (main.length < steps.length) {
    parts.push(banner("The steps that work in float64, and their kernels"));
    parts.push(another(doubles, scalar, "GS_FLOAT64"));
  }
  if (detected) {
    const [open, close] = featureScope(detected);
    parts.push(
      banner(`A copy of what follows, for the CPUs that have ${detected.name}`),
      `#if ${detected.condition} && !defined(GS_PORTABLE)\n${open}`,
      another(main, detected) + close,
      tableOf(
        `${detected.name}_model`,
        steps,
        (step) => `${isApart(step) ? "float64" : detected.name}_`,
      ),
      `// Few CPUs will run the build that follows.\n#define GS_COMPACT\n#endif\n`,
    );
  }
  return [
    ...parts,
    banner("The kernels"),
    isDouble
      ? "#define GS_FLOAT64"
      : conditional(compiled, (set) => `#define ${set.macro}\n${featureScope(set)[0]}`),
    kernelsFor(main, [...compiled, scalar]),
    banner("The model"),
    functionsFor(main),
    conditional(compiled, (set) => featureScope(set)[1]),
    tableOf("model", steps, (step) => (isApart(step) ? "float64_" : "")),
    chooser(choice),
  ].join("\n");
}
