// Asks clang for the names that the C kernels declare at file scope, and for their macros. A compiled
// model that holds several builds of the kernels keeps them apart by this list.
//
//   node scripts/generate-kernel-names.js [--check]

require("tsx/cjs");
const { execFileSync } = require("node:child_process");
const fs = require("node:fs");
const { commands } = require("../kernels/commands");
const { KERNELS, NAMES, SUPPORT } = require("../src/codegen/sources");
const { wrap } = require("../src/codegen/syntax");
const { writeGenerated } = require("./generated");

/** The builds that a model may hold beside its main one. */
const BUILDS = [["-DGS_FLOAT64"], ["-DGS_AVX2"]];
const SHARED = ["immintrin.h", `${SUPPORT}/host.h`];

/** The names that are in scope after `files`, as an editor would offer them, and the macros. */
function scopeAfter(files, flags) {
  const input = `${files.map((file) => `#include "${file}"\n`).join("")}void last(void) {\n}`;
  const found = (pattern, ...more) => {
    const args = ["-xc", "-std=c11", "-mavx2", "-mfma", "-I.", ...flags, ...more, "-"];
    const output = execFileSync("clang", args, { input, encoding: "utf8", maxBuffer: Infinity });
    return [...output.matchAll(pattern)].map(([, name]) => name);
  };
  const completion = ["-fsyntax-only", "-Xclang", `-code-completion-at=-:${files.length + 2}:1`];
  return [found(/^COMPLETION: (\w+)/gm, ...completion), found(/^#define (\w+)/gm, "-E", "-dM")];
}

function names() {
  const files = [
    ...Object.values(commands).map(({ file }) => `${KERNELS}/${file}`),
    ...fs
      .readdirSync(SUPPORT)
      .filter((file) => /^(?:integer_|loops)/.test(file))
      .map((file) => `${SUPPORT}/${file}`),
  ];
  const builds = BUILDS.map((flags) => scopeAfter([...SHARED, ...files], flags));
  const lists = scopeAfter(SHARED, []).map((shared, kind) => {
    const own = new Set(builds.flatMap((build) => build[kind]));
    for (const name of shared) own.delete(name);
    return wrap([...own].sort(), "");
  });
  return `\n${lists.join("\n\n")}\n`;
}

writeGenerated(__filename, { [NAMES]: names });
