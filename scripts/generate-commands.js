// Writes the C that follows from kernels/commands/: a checked reader for each command, and the sizes
// of scratch. It is committed, so that the addon builds with nothing but Node and a C compiler.
//
//   node scripts/generate-commands.js [--check]

require("tsx/cjs");
const fs = require("node:fs");
const { commands } = require("../kernels/commands");
const { memberOf, snakeCase } = require("../kernels/commands/fields");
const { writeGenerated } = require("./generated");

function readerOf(name, { fields, requires = [] }) {
  const known = new Set();
  const resolve = (expression) =>
    expression.replace(/(?<![.\w])[a-z]\w*/g, (word) => {
      if (!Object.hasOwn(fields, word)) return word;
      // It would still be zero there, and so would check nothing.
      if (!known.has(word)) throw new Error(`${name} uses the field ${word} before it is read.`);
      return `a.${memberOf(word, fields[word])}`;
    });
  const reads = Object.entries(fields).map(([key, field]) => {
    const line = `a.${memberOf(key, field)} = ${resolve(field.read)};`;
    known.add(key);
    return line;
  });
  const checks = requires.map((condition) => `REQUIRE(${resolve(condition)});`);
  return `READER(${snakeCase(name)},\n  ${[...reads, ...checks].join("\n  ")})`;
}

function readers() {
  const files = new Set(Object.values(commands).map(({ file }) => file));
  return [
    ...[...files, "reader.h"].map((file) => `#include "../${file}"`),
    ...Object.entries(commands).map(([name, description]) => readerOf(name, description)),
    "static const gs_command_type commands[] = {",
    ...Object.keys(commands).map((name) => `  {"${name}", run_${snakeCase(name)}_command},`),
    "};\n",
  ].join("\n");
}

function sizes() {
  const types = { number: "gs_int", boolean: "bool" };
  const [, source] = fs.readFileSync("kernels/commands/sizes.ts", "utf8").split(/^import .*\n/m);
  const text = source
    .replace(/^export const (\w+) = (\d+);/gm, "#define $1 $2")
    .replace(/^export function (\w+)\(([^)]*)\): (\w+)/gm, (_, name, parameters, result) => {
      const typed = [...parameters.matchAll(/\b(\w+): (\w+)/g)].map(
        ([, id, type]) => `${types[type]} ${id}`,
      );
      return `INLINE ${types[result]} ${name}(${typed.join(", ")})`;
    })
    .replace(/^ {2}const /gm, "  const gs_int ")
    .replace(/^(?:\/\/.*)?\n/gm, "")
    .replace(/\{\n {2}(return .*)\n\}/g, "{ $1 }");
  // It would round in C, and not in JavaScript.
  if (text.includes("/")) throw new Error("sizes.ts must divide with floorDiv or ceilDiv.");
  return `#pragma once\n${snakeCase(text)}`;
}

writeGenerated(__filename, {
  "kernels/native/c/generated/readers.h": readers,
  "kernels/native/c/generated/sizes.h": sizes,
});
