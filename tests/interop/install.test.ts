// Installs the package outside the checkout, in each way that users do, and then uses it.

import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { packages } from "../../package-lock.json";
import { peerDependencies } from "../../package.json";
import { ROOT, type RunOptions, succeed } from "../support/process";
import { hasMpi, MPI_ENV, mpiArguments } from "./ranks/launch";

const test = suite("install");

const ADDON = `gradsmith-${process.platform}-${process.arch}.node`;
const SEARCH_PATH = process.env.PATH!.split(delimiter).filter((at) => !at.includes("node_modules"));

let scratch: string;
test.before(() => void (scratch = fs.mkdtempSync(join(tmpdir(), "gradsmith install "))));
test.after(() => fs.rmSync(scratch, { recursive: true, force: true }));

function once<Value>(make: () => Value): () => Value {
  let value: Value;
  return () => (value ??= make());
}

/** Runs a command as in a user's shell, which has nothing of the `npm run` around this test. */
function shell(cwd: string, [program, ...args]: string[], env: RunOptions["env"] = {}) {
  const ofNpmRun = /^npm_(package|lifecycle|config_(local_prefix|ignore_scripts|loglevel))/;
  const unset = Object.keys(process.env).filter((name) => ofNpmRun.test(name));
  return succeed(program, args, {
    cwd,
    timeout: 600_000,
    env: {
      ...Object.fromEntries(unset.map((name) => [name, undefined])),
      PATH: SEARCH_PATH.join(delimiter),
      npm_config_prefer_offline: "true",
      ...env,
    },
  });
}

/** The environment of a machine that has every program of this one but its C compilers. */
const withoutCompiler = once(() => {
  const folder = join(scratch, "bin");
  fs.mkdirSync(folder);
  const programs = new Map<string, string>();
  for (const at of SEARCH_PATH.filter((at) => fs.existsSync(at)).reverse()) {
    for (const name of fs.readdirSync(at)) programs.set(name, join(at, name));
  }
  for (const name of ["cc", "gcc", "clang"]) programs.delete(name);
  for (const [name, file] of programs) fs.symlinkSync(file, join(folder, name));
  return { PATH: folder, CC: undefined };
});

const tarball = once(async () => {
  const report = await shell(ROOT, ["npm", "pack", "--json", "--pack-destination", scratch]);
  const [{ filename, files }] = JSON.parse(report);
  return { file: join(scratch, filename), paths: files.map(({ path }) => path) as string[] };
});

/** A repository whose one commit is the work tree as it stands. */
const repository = once(async () => {
  const folder = join(scratch, "repository");
  const listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"];
  for (const file of (await shell(ROOT, listing)).split("\0")) {
    if (!file || !fs.existsSync(join(ROOT, file))) continue;
    fs.mkdirSync(dirname(join(folder, file)), { recursive: true });
    fs.copyFileSync(join(ROOT, file), join(folder, file));
  }
  const identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"];
  await shell(folder, ["git", "init"]);
  await shell(folder, ["git", "add", "."]);
  await shell(folder, ["git", ...identity, "commit", "--no-gpg-sign", "--message", "Snapshot"]);
  return folder;
});

const gitUrl = async () => `git+${pathToFileURL(await repository())}`;

/** A new project that holds the files of consumer/, after `npm install ...args`. */
async function install(args: string[], env?: RunOptions["env"]) {
  const project = fs.mkdtempSync(join(scratch, "project-"));
  fs.cpSync(join(__dirname, "consumer"), project, { recursive: true });
  for (const copy of ["types.cts", "types.mts"]) {
    fs.copyFileSync(join(project, "types.ts"), join(project, copy));
  }
  fs.writeFileSync(join(project, "package.json"), '{ "private": true }');
  await shell(project, ["npm", "install", ...args], env);
  return project;
}

const buildFolder = (project: string) => join(project, "node_modules/gradsmith/build");
const info = (project: string) => shell(project, ["node_modules/.bin/gradsmith", "info"]);

async function assertTrains(project: string, expectedBackend: string) {
  const { backend, losses, filtersMoved } = JSON.parse(await shell(project, ["node", "train.cjs"]));
  assert.equal({ backend, filtersMoved }, { backend: expectedBackend, filtersMoved: true });
  assert.ok(losses.at(-1) > 0 && losses.at(-1) < losses[0] / 10, `the losses were ${losses}`);
}

const OLD_TYPESCRIPT = "typescript@5.0";
const SOURCES = {
  "a tarball with --ignore-scripts": once(async () =>
    install(["--ignore-scripts", (await tarball()).file, OLD_TYPESCRIPT]),
  ),
  "a git URL": once(async () => install([await gitUrl(), OLD_TYPESCRIPT])),
};

// With no skipLibCheck and no @types/node, so that every declaration must stand by itself.
const COMPILERS = {
  "TypeScript 5.0": "node_modules/typescript/bin/tsc",
  "current TypeScript": join(ROOT, "node_modules/typescript/bin/tsc"),
};
const RESOLUTIONS = {
  node16: ["--module", "node16", "types.cts", "types.mts"],
  bundler: ["--module", "esnext", "types.ts"],
};

for (const [source, project] of Object.entries(SOURCES)) {
  test(`from ${source}, the command finds the addon`, async () => {
    assert.match(await info(await project()), /^backend: native\n/);
  });

  test(`from ${source}, import and require give one module, without tfjs`, async () => {
    await shell(await project(), ["node", "one-instance.mjs"]);
  });

  test(`from ${source}, a CNN trains on the addon`, async () => {
    await assertTrains(await project(), "native");
  });

  test(`from ${source}, a model goes through ONNX into compiled C`, async () => {
    assert.ok(Number(await shell(await project(), ["node", "compile.mjs"])) < 1e-5);
  });

  for (const [compiler, tsc] of Object.entries(COMPILERS)) {
    for (const [resolution, args] of Object.entries(RESOLUTIONS)) {
      test(`from ${source}, ${compiler} sees real types under ${resolution}`, async () => {
        const flags = ["--noEmit", "--strict", "--target", "es2022", "--moduleResolution"];
        await shell(await project(), ["node", tsc, ...flags, resolution, ...args]);
      });
    }
  }
}

test("the tarball has the addon and what rebuilds it, and no by-products", async () => {
  const { paths } = await tarball();
  const needed = [`build/${ADDON}`, "kernels/native/c/variant.c", "scripts/build-addon.js"];
  for (const path of [...needed, "LICENSE", "README.md"]) assert.ok(paths.includes(path), path);
  const unwanted =
    /\.(o|problem|tmp)$|sanitized|^(tests|bench|examples|src(?!\/(codegen|distributed)\/c\/))\/|^build\/.*\//;
  assert.equal(
    paths.filter((path) => unwanted.test(path)),
    [],
  );
});

if (hasMpi()) {
  test("from a tarball, two ranks bind to MPI and add their tensors", async () => {
    const project = await SOURCES["a tarball with --ignore-scripts"]();
    const env = { ...MPI_ENV, XDG_CACHE_HOME: join(scratch, "cache") };
    const command = ["mpirun", ...mpiArguments(2), "node", "ranks.mjs"];
    assert.is(await shell(project, command, env), "3\n3\n");
  });
}

test("it installs beside the latest version of every optional peer, and works with them", async () => {
  const latest = Object.keys(peerDependencies).map((name) => `${name}@latest`);
  const project = await install(["--ignore-scripts", ...latest, (await tarball()).file], {
    npm_config_prefer_offline: "false",
  });
  await shell(project, ["npm", "ls", "--depth=1", ...Object.keys(peerDependencies)]);
  await shell(project, ["node", "peers.mjs"]);
});

test("the lock file hides onnxruntime-node's install script", () => {
  // It downloads CUDA libraries that no test needs, and npm 10 does not know `allowScripts`.
  const advice = 'Delete "hasInstallScript" from its entry in package-lock.json.';
  assert.not(packages["node_modules/onnxruntime-node"].hasInstallScript, advice);
});

test("a carried addon is kept while it loads, and explained and rebuilt when not", async () => {
  const project = await install([(await tarball()).file]);
  const build = buildFolder(project);
  assert.not.ok(fs.existsSync(join(build, "objects")), "the install compiled needlessly");
  assert.match(await info(project), /^backend: native\n/);

  fs.renameSync(join(build, ADDON), join(build, "gradsmith-sunos-sparc.node"));
  assert.match(
    await info(project),
    /^backend: wasm\n[^]*built for sunos-sparc.*scripts are disabled/,
  );

  fs.writeFileSync(join(build, ADDON), "not a library of this system");
  assert.match(await info(project), /^backend: wasm\n[^]*does not load.*build-addon\.js/);

  await shell(project, ["npm", "rebuild", "gradsmith"]);
  assert.match(await info(project), /^backend: native\n/);
});

test("without a compiler the install script succeeds, says why, and a CNN trains on wasm", async () => {
  const project = await install(["--ignore-scripts", (await tarball()).file]);
  fs.rmSync(buildFolder(project), { recursive: true });
  await shell(project, ["npm", "rebuild", "gradsmith"], withoutCompiler());
  assert.match(await info(project), /^backend: wasm\n[^]*no C compiler was found/);
  await assertTrains(project, "wasm");

  await shell(project, ["npm", "rebuild", "gradsmith"], { CC: "cc -include absent.h" });
  assert.match(await info(project), /^backend: wasm\n[^]*the C build failed.*absent\.h/);
});

test("in a fresh clone installed with --ignore-scripts, npm start trains the example", async () => {
  const clone = join(scratch, "clone");
  await shell(scratch, ["git", "clone", await repository(), clone]);
  const output = await shell(clone, [
    "sh",
    "-c",
    "(npm install --ignore-scripts && npm start) 2>&1",
  ]);
  assert.not.match(output, /warn/i);
  assert.match(output, /native/);
  assert.ok(Number(/^test accuracy: (0\.\d+)$/m.exec(output)?.[1]) >= 0.83, output);
  assert.match(output, /^the binary agrees/m);
  assert.is(await shell(clone, ["git", "status", "--porcelain"]), "");
});

test.run();
