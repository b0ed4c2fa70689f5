// Hundreds of random programs, other ones for each commit. A failure prints its SEARCH_SEED, which
// repeats the run. SEARCH_EFFORT multiplies the number of programs.

import { spawnSync } from "node:child_process";
import { testRandomPrograms } from "../passes/properties";

/** The first digits of the commit's hash, or 0 outside a repository. */
function commitSeed(): number {
  const { status, stdout } = spawnSync("git", ["rev-parse", "HEAD"], { encoding: "utf8" });
  return status === 0 ? parseInt(stdout.slice(0, 7), 16) : 0;
}

const { SEARCH_SEED = commitSeed(), SEARCH_EFFORT = 1 } = process.env;

testRandomPrograms(Number(SEARCH_SEED), 10 * Number(SEARCH_EFFORT));
