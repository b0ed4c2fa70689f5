// From a graph to files: C source, a header, an object, a library or an executable.

import { createReadStream } from "node:fs";
import * as fs from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join, parse, resolve } from "node:path";
import { badArgument, checkChoice } from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import type { Graph } from "../../passes/graph/graph";
import { claimFile, writeAtomically } from "../io/files";
import { generate, type Program, type ProgramOptions } from "./program";
import { targets } from "./targets";
import { archiverFor, compilerFlags, findCompiler, runTool, type Tool } from "./toolchain";
import { weightFiles } from "./weights";

export const emitKinds = ["exe", "obj", "lib", "shared", "header", "c"] as const;
export type EmitKind = (typeof emitKinds)[number];

export interface ArtifactOptions extends ProgramOptions {
  /** Default `"exe"`. */
  readonly emit?: EmitKind;
  /** `"stdio"` adds a `main` that serves records. It is the default for `"exe"` and `"c"`. */
  readonly io?: "stdio" | "none";
}

export interface Artifacts {
  /** The paths that were written: the one asked for, and then any header. */
  readonly files: readonly string[];
  readonly workspaceBytes: number;
  readonly weightBytes: number;
}

const MAX_ALIGNMENT = 4096;

/** The name that nnc gives what it makes of the model at `source`, in the current folder. */
export function defaultOutput(source: string, emit: EmitKind): string {
  const stem = parse(source).name;
  const names = { exe: stem, obj: `${stem}.o`, lib: `lib${stem}.a`, shared: `lib${stem}.so` };
  return { ...names, header: `${stem}.h`, c: `${stem}.c` }[emit];
}

export function checkArtifactOptions(owner: string, options: ArtifactOptions): void {
  const { name = "model", emit = "exe", io = "stdio", target = "generic", align = 1 } = options;
  const { targetTriple: triple } = options;
  checkChoice(owner, "emit", emit, emitKinds);
  checkChoice(owner, "io", io, ["stdio", "none"]);
  checkChoice(owner, "target", target, targets);
  if (typeof name !== "string" || name === "") throw badArgument(owner, "a name", name);
  if (!Number.isInteger(align) || !Number.isInteger(Math.log2(align)) || align > MAX_ALIGNMENT)
    throw badArgument(owner, `align to be a power of two up to ${MAX_ALIGNMENT}`, align);
  if (triple !== undefined && (typeof triple !== "string" || !/^\w[\w.]*(-[\w.]+)+$/.test(triple)))
    throw badArgument(owner, "a target triple such as aarch64-linux-gnu", triple);
  if (emit === "exe" && io === "none")
    throw new ArgumentError(`${owner}: an executable needs a main, which io "none" leaves out.`);
}

/** Runs `work` in a temporary folder that holds the program as model.c, and its weights. */
export async function withSources<Result>(
  program: Program,
  main: boolean,
  work: (folder: string) => Promise<Result>,
): Promise<Result> {
  const folder = await fs.mkdtemp(join(tmpdir(), "gradsmith-"));
  try {
    await fs.writeFile(join(folder, "model.c"), program.source({ main, embedding: "file" }));
    for (const [name, bytes] of weightFiles(program.weights)) {
      await fs.writeFile(join(folder, name), bytes);
    }
    return await work(folder);
  } finally {
    await fs.rm(folder, { recursive: true, force: true });
  }
}

function isBareMetal({ targetTriple }: ArtifactOptions): boolean {
  return /-none-(eabi|elf)/.test(targetTriple ?? "");
}

/** Builds model.c in `folder`, and gives the name of the result. */
async function buildIn(
  folder: string,
  compiler: Tool,
  { prefix }: Program,
  { emit = "exe", targetTriple }: ArtifactOptions,
): Promise<string> {
  const compile = (args: readonly string[]): Promise<string> =>
    runTool(
      compiler,
      [...(isBareMetal({ targetTriple }) ? [] : ["-fPIC"]), ...compilerFlags(), "model.c", ...args],
      folder,
    );
  if (emit === "exe" || emit === "shared") {
    await compile([...(emit === "shared" ? ["-shared"] : []), "-o", "linked", "-lm"]);
    return "linked";
  }
  await compile(["-c", "-o", `${prefix}.o`]);
  if (emit === "obj") return `${prefix}.o`;
  await runTool(archiverFor(compiler, targetTriple), ["rcs", "library.a", `${prefix}.o`], folder);
  return "library.a";
}

/**
 * Compiles a graph to the file `output`. For an object, a library or C source, `NAME.h` goes beside
 * it. Nothing is written until the build has succeeded.
 */
export async function compileGraph(
  graph: Graph,
  output: string,
  options: ArtifactOptions = {},
): Promise<Artifacts> {
  checkArtifactOptions("compile", options);
  const { emit = "exe", io = emit === "exe" || emit === "c" ? "stdio" : "none" } = options;
  const main = io === "stdio" && emit !== "shared" && (emit === "exe" || !isBareMetal(options));
  const program = generate(graph, options);
  const header = [Buffer.from(program.header)];
  const beside =
    emit === "exe" || emit === "header" ? [] : [join(dirname(output), `${program.prefix}.h`)];
  if (beside.some((path) => resolve(path) === resolve(output)))
    throw new ArgumentError(`${output}: the header has this name, so the output needs another.`);

  if (emit === "header") {
    await writeAtomically(output, header);
  } else if (emit === "c") {
    await writeAtomically(output, program.source({ main, embedding: "text" }));
  } else {
    const compiler = await findCompiler(options.targetTriple);
    await claimFile(output);
    await withSources(program, main, async (folder) => {
      const built = join(folder, await buildIn(folder, compiler, program, options));
      const { mode } = await fs.stat(built);
      await writeAtomically(output, createReadStream(built));
      if (mode & 0o111) await fs.chmod(output, (await fs.stat(output)).mode | (mode & 0o111));
    });
  }
  for (const path of beside) await writeAtomically(path, header);
  const { workspaceBytes, weightBytes } = program;
  return { files: [output, ...beside], workspaceBytes, weightBytes };
}
