// What the addon is made of: its compilation units and their compiler and linker flags.

const { readdirSync } = require("node:fs");

const SOURCE_FOLDERS = ["kernels/native/addon", "kernels/native/c"];

// Never -march=native (the addon travels in tarballs) nor -ffast-math (NaN and infinity matter).
const COMMON_FLAGS = [
  "-std=c11",
  "-O3",
  "-fPIC",
  "-fvisibility=hidden",
  "-ffp-contract=off",
  "-fno-math-errno",
  "-Wall",
  "-Wextra",
];

const SANITIZER_FLAGS = [
  // Instrumented code takes minutes to build at -O3, or with every helper inlined.
  "-O1",
  "-DGS_COMPACT",
  "-fsanitize=address,undefined",
  "-fno-sanitize-recover=all",
  "-fno-omit-frame-pointer",
  "-g1",
];

const PORTABLE_VARIANTS = { scalar: [], float64: ["-DGS_FLOAT64"] };

const VECTOR_VARIANTS = {
  x64: {
    avx512: [
      "-DGS_AVX512",
      "-mavx512f",
      "-mavx512dq",
      "-mavx512bw",
      "-mavx512vl",
      "-mfma",
      "-mprfchw",
    ],
    avx2: ["-DGS_AVX2", "-mavx2", "-mfma", "-mprfchw"],
  },
  arm64: { neon: ["-DGS_NEON"] },
};

const LINK_FLAGS = {
  // The pool's threads outlive the worker that loaded the addon, so its code must stay mapped.
  linux: ["-shared", "-Wl,-z,nodelete"],
  darwin: ["-bundle", "-undefined", "dynamic_lookup"],
};

const isSupported = process.platform in LINK_FLAGS;

/** The units to compile, slowest first, and the flags to link them with. */
function recipe({ sanitize, arch = process.arch }) {
  const shared = [...(sanitize ? SANITIZER_FLAGS : []), ...targetFlags()];
  const variants = { ...VECTOR_VARIANTS[arch], ...PORTABLE_VARIANTS };
  const kernels = Object.entries(variants).map(([name, flags]) => ({
    name: `variant-${name}`,
    source: "kernels/native/c/variant.c",
    flags: [...COMMON_FLAGS, ...shared, `-DGS_VARIANT=${name}`, ...flags],
  }));
  const headers = require("node-api-headers").include_dir;
  const binding = readdirSync("kernels/native/addon")
    .filter((file) => file.endsWith(".c"))
    .map((file) => ({
      name: `addon-${file.slice(0, -2)}`,
      source: `kernels/native/addon/${file}`,
      flags: [...COMMON_FLAGS, ...shared, "-pthread", "-DNAPI_VERSION=8", "-isystem", headers],
    }));
  return {
    units: [...kernels, ...binding],
    linkFlags: [...LINK_FLAGS[process.platform], ...shared, "-pthread", "-lm"],
  };
}

/** On macOS the compiler's default target differs from Node's when one runs under Rosetta. */
function targetFlags() {
  if (process.platform !== "darwin") return [];
  return ["-arch", process.arch === "x64" ? "x86_64" : process.arch];
}

module.exports = { SOURCE_FOLDERS, isSupported, recipe };
