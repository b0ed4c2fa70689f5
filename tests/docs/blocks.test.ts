// Every ```ts block of the README and docs/ is a whole program that type-checks and runs on dist/.

import * as fs from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import ts from "typescript";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { type Outcome, ROOT, run } from "../support/process";

const test = suite("docs");

const read = (file: string) => fs.readFileSync(join(ROOT, file), "utf8").replaceAll("\r\n", "\n");

const list = (folder: string, extension: string) =>
  fs
    .readdirSync(join(ROOT, folder), { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(extension))
    .map((file) => `${folder}/${file}`);

function blocksOf(page: string, text: string) {
  const fences = /^( *)```(?:ts|typescript)(?: .*)?\n([^]*?)^\1```$/gm;
  return [...text.matchAll(fences)].map(({ 1: indent, 2: body, index }) => ({
    name: `${page}:${text.slice(0, index).split("\n").length}`,
    code: body.replaceAll(new RegExp(`^${indent}`, "gm"), ""),
  }));
}

const withoutLeadingComment = (code: string) =>
  code.replace(/^(?:\s|\/\/.*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*/, "").trim();

const examples = new Set(list("examples", ".ts").map((file) => withoutLeadingComment(read(file))));
const blocks = ["README.md", ...list("docs", ".md")].flatMap((page) => blocksOf(page, read(page)));
const isExample = ({ code }: { code: string }) => examples.has(withoutLeadingComment(code));
const programs = blocks.filter((block) => !isExample(block));

let project: string;
const typeErrors: string[] = [];
const outcomes: Outcome[] = [];

/** Compiles all the programs at once, in a project that has gradsmith installed. */
function compile() {
  const files = programs.map((_, index) => join(project, `${index}.mts`));
  files.forEach((file, index) => fs.writeFileSync(file, programs[index].code));
  const compilation = ts.createProgram(files, {
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.Node16,
    strict: true,
    skipLibCheck: true,
    typeRoots: [join(ROOT, "node_modules/@types")],
    types: ["node"],
  });
  const host = ts.createCompilerHost({});
  for (const file of files) {
    const source = compilation.getSourceFile(file);
    typeErrors.push(ts.formatDiagnostics(ts.getPreEmitDiagnostics(compilation, source), host));
    compilation.emit(source);
  }
}

/** Plain Node starts quickly enough to give each program a process and an empty folder. */
async function runAll() {
  const queue = programs.keys();
  const work = async () => {
    for (const index of queue) {
      const cwd = join(project, String(index));
      fs.mkdirSync(cwd);
      outcomes[index] = await run(process.execPath, [`${cwd}.mjs`], { cwd });
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
}

test.after(() => fs.rmSync(project, { recursive: true, force: true }));

// A test and not a hook, because uvu hides what a `before` hook throws.
test("the blocks are compiled and started", async () => {
  project = fs.mkdtempSync(join(tmpdir(), "gradsmith-docs-"));
  fs.mkdirSync(join(project, "node_modules"));
  fs.symlinkSync(ROOT, join(project, "node_modules/gradsmith"), "junction");
  compile();
  await runAll();
  assert.ok(outcomes.length > 0, "no block was found");
});

programs.forEach(({ name }, index) => {
  test(`${name} type-checks and runs`, () => {
    const { ending, stderr } = outcomes[index];
    assert.ok(ending === 0, `ended with ${ending}:\n${stderr}`);
    assert.not.ok(typeErrors[index], typeErrors[index]);
  });
});

test("the README opens with a file of examples/, word for word", () => {
  assert.ok(isExample(blocks[0]), `${blocks[0].name} equals no file in examples/`);
});

test("indented blocks are found, and other languages are not", () => {
  const page = "```sh\nls\n```\n\n- Item\n\n  ```ts\n  if (a)\n    b();\n  ```\n";
  assert.equal(blocksOf("page.md", page), [{ name: "page.md:7", code: "if (a)\n  b();\n" }]);
});

test.run();
