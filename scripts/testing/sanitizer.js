// The environment in which Node runs on the addon that `build-addon.js --sanitize` built.

const { execFileSync } = require("node:child_process");
const path = require("node:path");
const { findCompiler } = require("../addon/compiler");

/** Throws unless the addon loads, since tests that fell back to wasm would prove nothing. */
function sanitizerEnvironment() {
  if (process.platform !== "linux") throw new Error("The sanitized tests run on Linux only.");
  const { program, leading, version } = findCompiler();
  const machine = process.arch === "x64" ? "x86_64" : "aarch64";
  const runtime = version.includes("clang") ? `libclang_rt.asan-${machine}.so` : "libasan.so";
  const query = [...leading, `-print-file-name=${runtime}`];
  const env = {
    ...process.env,
    GRADSMITH_ADDON: path.resolve(`build/gradsmith-linux-${process.arch}-sanitized.node`),
    LD_PRELOAD: execFileSync(program, query, { encoding: "utf8" }).trim(),
    // Node leaves memory to the system at exit, and expects a huge allocation to fail softly.
    ASAN_OPTIONS: "detect_leaks=0:allocator_may_return_null=1",
    UBSAN_OPTIONS: "print_stacktrace=1",
  };
  const probe = "process.dlopen({ exports: {} }, process.env.GRADSMITH_ADDON)";
  execFileSync(process.execPath, ["-e", probe], { env });
  return env;
}

module.exports = { sanitizerEnvironment };
