// Compiles the addon, with every instruction set, on each compiler. A warning is a failure.

import { join } from "node:path";
import { test } from "uvu";
import { recipe } from "../../scripts/addon/recipe";
import { scratch } from "../formats/support";
import { succeed } from "../support/process";
import { compilers } from "./peers";

for (const { arch, compiler } of compilers()) {
  const [program, ...leading] = compiler;
  for (const { name, source, flags } of recipe({ arch }).units) {
    test(`${name} compiles for ${arch} with ${program}`, async () => {
      // The first level of optimization meets the same errors as the third, in a third of the time.
      const output = ["-O1", "-c", source, "-o", join(scratch(), "unit.o")];
      await succeed(program, [...leading, ...flags, "-Werror", ...output], { timeout: 600_000 });
    });
  }
}

test.run();
