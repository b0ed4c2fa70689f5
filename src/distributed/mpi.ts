// Builds the binding against the system's MPI on first use, keeps it, and loads it.

import { createHash } from "node:crypto";
import * as fs from "node:fs/promises";
import { constants, homedir, tmpdir } from "node:os";
import { join } from "node:path";
import { readSource } from "../codegen/sources";
import { moduleFlags, runTool } from "../codegen/toolchain";
import { messageOf } from "../io/diagnose";
import { writeAtomically } from "../io/files";
import { DistributedError, type Transport } from "./channel";

export interface Mpi extends Transport {
  start(): [rank: number, size: number];
}

const SOURCE = "src/distributed/c/mpi.c";

function load(file: string): Mpi {
  const library = { exports: {} };
  // Global, because Open MPI's own plugins look up its symbols.
  process.dlopen(library, file, constants.dlopen.RTLD_NOW | constants.dlopen.RTLD_GLOBAL);
  return library.exports as Mpi;
}

async function build(compiler: string, source: string, kept: string): Promise<Mpi> {
  const folder = await fs.mkdtemp(join(tmpdir(), "gradsmith-mpi-"));
  try {
    const [code, built] = ["mpi.c", "mpi.node"].map((name) => join(folder, name));
    await fs.writeFile(code, source);
    await runTool([compiler], ["-std=c11", "-O2", ...moduleFlags(), code, "-o", built]);
    // Without a cache it is only slower to start.
    await writeAtomically(kept, [await fs.readFile(built)]).catch(() => undefined);
    return load(built);
  } catch (cause) {
    throw new DistributedError(
      "gradsmith/distributed could not build its binding of MPI. Install Open MPI (on Debian: apt install " +
        `openmpi-bin libopenmpi-dev), or set MPICC to its compiler. ${messageOf(cause)}`,
      { cause },
    );
  } finally {
    await fs.rm(folder, { recursive: true, force: true });
  }
}

export async function loadMpi(): Promise<Mpi> {
  const { MPICC: compiler = "mpicc", XDG_CACHE_HOME, PATH = "" } = process.env;
  const source = readSource(SOURCE);
  // A cluster switches between its MPIs by the path.
  const onPath = await Promise.all(
    PATH.split(":").map((folder) => fs.realpath(join(folder, "mpirun")).catch(() => "")),
  );
  const key = [source, compiler, onPath.find(Boolean), process.platform, process.arch].join();
  const name = `mpi-${createHash("sha256").update(key).digest("hex").slice(0, 16)}.node`;
  const kept = join(XDG_CACHE_HOME || join(homedir(), ".cache"), "gradsmith", name);
  try {
    return load(kept);
  } catch {
    return build(compiler, source, kept);
  }
}
