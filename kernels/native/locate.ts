// Finds and loads the built addon, or says why there is none and how to get one.

import { existsSync, readFileSync, readdirSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { BackendError } from "../base/errors";

const TARGET = `${process.platform}-${process.arch}`;

let addon: unknown;

/** The exports of `GRADSMITH_ADDON`, or else of the addon that scripts/build-addon.js built. */
export function requireAddon(): unknown {
  const chosen = process.env.GRADSMITH_ADDON;
  return (addon ??= chosen ? loadChosen(chosen) : loadBuilt(packageRoot()));
}

/** This code is two folders below the root as source, and one once it is bundled into dist/. */
export function packageRoot(): string {
  return resolve(__dirname, basename(__dirname) === "native" ? "../.." : "..");
}

function load(file: string, explain: (reason: string) => string): unknown {
  const library = { exports: {} };
  try {
    process.dlopen(library, file);
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new BackendError(explain(reason.split("\n")[0]), { cause });
  }
  return library.exports;
}

function loadChosen(file: string): unknown {
  return load(resolve(file), (reason) => `GRADSMITH_ADDON: cannot load "${file}" (${reason}).`);
}

function loadBuilt(root: string): unknown {
  const file = join(root, "build", `gradsmith-${TARGET}.node`);
  return load(file, (reason) => {
    if (process.platform !== "linux" && process.platform !== "darwin") {
      return `The native addon builds on Linux and macOS only, not ${process.platform}.`;
    }
    const state = existsSync(file)
      ? `does not load (${reason}); it may have been built for another system or C library`
      : describeAbsence(root);
    return `The native addon ${state}. ${describeRemedy(root)}`;
  });
}

function describeAbsence(root: string): string {
  const folder = join(root, "build");
  const others = (existsSync(folder) ? readdirSync(folder) : []).flatMap(
    (name) => /^gradsmith-(\w+-\w+)\.node$/.exec(name)?.[1] ?? [],
  );
  return others.length > 0 ? `was built for ${others.join(" and ")}, not ${TARGET}` : "is missing";
}

function describeRemedy(root: string): string {
  const problemFile = join(root, "build", `gradsmith-${TARGET}.problem`);
  const cause = existsSync(problemFile)
    ? `It could not be built here: ${readFileSync(problemFile, "utf8")}.`
    : "No build has run here, as happens when install scripts are disabled.";
  const script = join(root, "scripts", "build-addon.js");
  return `${cause} With a working C compiler (gcc or clang), run: node "${script}"`;
}
