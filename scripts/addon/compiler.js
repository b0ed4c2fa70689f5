// Finds the C compiler and runs it.

const { execFile, spawnSync } = require("node:child_process");

/** The first compiler that answers: `CC`, which may hold arguments, or else cc, gcc or clang. */
function findCompiler() {
  const chosen = process.env.CC?.trim();
  const candidates = chosen ? [[chosen], chosen.split(/\s+/)] : [["cc"], ["gcc"], ["clang"]];
  for (const [program, ...leading] of candidates) {
    const answer = spawnSync(program, [...leading, "--version"], { encoding: "utf8" });
    if (answer.status === 0) return { program, leading, version: answer.stdout };
  }
  throw new Error(
    chosen
      ? `no C compiler was found (CC is "${chosen}", which does not run)`
      : "no C compiler was found (tried cc, gcc and clang)",
  );
}

/** Runs the compiler and prints what it says. Resolves to whether it had no warning to give. */
function runCompiler({ program, leading }, args) {
  return new Promise((resolve, reject) => {
    execFile(program, [...leading, ...args], { maxBuffer: Infinity }, (failure, _, diagnostics) => {
      process.stderr.write(diagnostics);
      if (!failure) return resolve(diagnostics === "");
      const lines = diagnostics.split("\n").filter(Boolean);
      const firstError =
        lines.find((line) => /\berror\b/.test(line) && !line.startsWith("collect2")) ??
        lines[0] ??
        `${program} ended with ${failure.signal ?? `code ${failure.code}`}`;
      reject(new Error(`the C build failed (${firstError.trim()})`));
    });
  });
}

module.exports = { findCompiler, runCompiler };
