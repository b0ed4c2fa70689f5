// Builds the native addon with the C compiler alone: no node-gyp and no network.
//
//   node scripts/build-addon.js [--strict] [--sanitize]
//
// --strict     Warnings are errors, and a failure exits with 1. Otherwise a failure is only recorded
//              for `gradsmith info`, so that an install goes on and uses the wasm backend.
// --sanitize   Builds a separate addon with AddressSanitizer and UBSan.

const { spawnSync } = require("node:child_process");
const { createHash } = require("node:crypto");
const fs = require("node:fs");
const { availableParallelism } = require("node:os");
const path = require("node:path");
const { parseArgs } = require("node:util");
const { findCompiler, runCompiler } = require("./addon/compiler");
const { SOURCE_FOLDERS, isSupported, recipe } = require("./addon/recipe");

const { strict, sanitize } = parseArgs({
  options: { strict: { type: "boolean" }, sanitize: { type: "boolean" } },
}).values;

const target = `gradsmith-${process.platform}-${process.arch}${sanitize ? "-sanitized" : ""}`;
const addonFile = `build/${target}.node`;
const sourcesFile = `build/${target}.sources`; // A digest of the sources that the addon came from.
const problemFile = `build/${target}.problem`; // Read by kernels/native/locate.ts.
const objectFolder = `build/objects/${target}`;

const digest = (value) => createHash("sha256").update(JSON.stringify(value)).digest("hex");
const readIfPresent = (file) => (fs.existsSync(file) ? fs.readFileSync(file, "utf8") : undefined);

/** Lets `produce` write under a temporary name, so that nobody sees half of `file`. */
async function replaceFile(file, produce) {
  const temporary = `${file}.${process.pid}.tmp`;
  try {
    const result = await produce(temporary);
    fs.renameSync(temporary, file);
    return result;
  } finally {
    fs.rmSync(temporary, { force: true });
  }
}

const writeFile = (file, text) => replaceFile(file, (name) => fs.writeFileSync(name, text));

/** The text of each C source and header, read first so that an edit during a build is not lost. */
function readSources() {
  const files = SOURCE_FOLDERS.flatMap((folder) =>
    fs.readdirSync(folder, { recursive: true }).map((file) => path.join(folder, file)),
  );
  const sources = files.filter((file) => /\.(c|h|inc)$/.test(file)).sort();
  return new Map(sources.map((file) => [file, fs.readFileSync(file, "utf8")]));
}

/** Why Node cannot load the addon, if so. It is tried in a child, where a crash does no harm. */
function loadProblem() {
  const program = `try { process.dlopen({ exports: {} }, process.argv[1]); }
    catch (error) { console.error(error.message); process.exit(1); }`;
  const child = spawnSync(process.execPath, ["-e", program, path.resolve(addonFile)]);
  return child.status === 0 ? undefined : String(child.stderr).trim() || child.signal;
}

/** Compiles a unit unless its flags and the files it includes are unchanged. Gives their digest. */
async function compile(compiler, { name, source, flags }, sources) {
  const object = `${objectFolder}/${name}.o`;
  const recordFile = `${objectFolder}/${name}.json`;
  const digestOf = (inputs) =>
    digest([compiler, flags, inputs.map((file) => sources.get(file) ?? readIfPresent(file))]);

  // -Werror changes no code, so an object that compiled without a warning also serves --strict.
  const record = JSON.parse(readIfPresent(recordFile) ?? "null");
  const isCurrent = record && fs.existsSync(object) && record.digest === digestOf(record.inputs);
  if (isCurrent && (record.clean || !strict)) return record.digest;

  const ruleFile = `${objectFolder}/${name}.${process.pid}.d`;
  const args = [...flags, ...(strict ? ["-Werror"] : []), "-MMD", "-MF", ruleFile, "-c", source];
  try {
    fs.rmSync(recordFile, { force: true });
    const clean = await replaceFile(object, (out) => runCompiler(compiler, [...args, "-o", out]));
    const rule = fs.readFileSync(ruleFile, "utf8");
    const inputs = rule.match(/\bkernels\/\S+/g).map((file) => path.normalize(file));
    await writeFile(recordFile, JSON.stringify({ inputs, digest: digestOf(inputs), clean }));
    return digestOf(inputs);
  } finally {
    fs.rmSync(ruleFile, { force: true });
  }
}

/** Maps with one task running per core. After a failure it starts no more, and lets the rest end. */
async function mapInParallel(items, task) {
  const results = [];
  const failures = [];
  const queue = items.entries();
  const work = async () => {
    for (const [index, item] of queue) {
      if (failures.length > 0) return;
      results[index] = await task(item).catch((error) => failures.push(error));
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  if (failures.length > 0) throw failures[0];
  return results;
}

/** Brings the addon up to date. Resolves to whether there was anything to do. */
async function build() {
  if (!isSupported) throw new Error(`it builds on Linux and macOS only, not ${process.platform}`);
  const sources = readSources();
  const sourcesDigest = digest([...sources]);
  const matchesSources = readIfPresent(sourcesFile) === sourcesDigest;

  // An addon without object files came in a tarball, and needs no compiler if it loads.
  const wasCarried = matchesSources && !fs.existsSync(objectFolder);
  if (wasCarried && !strict && !loadProblem()) return false;

  try {
    const compiler = findCompiler();
    const { units, linkFlags } = recipe({ sanitize });
    fs.mkdirSync(objectFolder, { recursive: true });
    const unitDigests = await mapInParallel(units, (unit) => compile(compiler, unit, sources));

    const linkFile = `${objectFolder}/link`;
    const linkDigest = digest([unitDigests, linkFlags]);
    const needsLink = readIfPresent(linkFile) !== linkDigest || !fs.existsSync(addonFile);
    if (needsLink) {
      const objects = units.map(({ name }) => `${objectFolder}/${name}.o`);
      await replaceFile(addonFile, (out) =>
        runCompiler(compiler, [...objects, ...linkFlags, "-o", out]),
      );
      // The sanitized addon loads only into a process that has the sanitizer's runtime.
      const problem = sanitize ? undefined : loadProblem();
      if (problem) throw new Error(`it was built but does not load (${problem})`);
      await writeFile(linkFile, linkDigest);
    }
    if (!matchesSources) await writeFile(sourcesFile, sourcesDigest);
    return needsLink;
  } catch (error) {
    // An addon from other sources may not fit the TypeScript that calls it.
    if (!matchesSources && !strict) fs.rmSync(addonFile, { force: true });
    throw error;
  }
}

async function main() {
  process.chdir(path.join(__dirname, ".."));
  try {
    if (await build()) console.error(`gradsmith: built ${addonFile}`);
    fs.rmSync(problemFile, { force: true });
  } catch (error) {
    console.error(`gradsmith: the native addon was not built: ${error.message}.`);
    if (strict) process.exit(1);
    if (!fs.existsSync(addonFile)) console.error("gradsmith: the wasm backend will be used.");
    fs.mkdirSync("build", { recursive: true });
    await writeFile(problemFile, error.message);
  }
}

// Not even a folder that cannot be written may fail an install.
main().catch((error) => console.error(`gradsmith: ${error.message}`));
