// Builds the package for browsers: ES modules that hold all they need, so that a bundler has nothing
// to configure. Wherever `x.browser.ts` lies beside `x.ts`, it takes that file's place.

const fs = require("node:fs");
const { isBuiltin } = require("node:module");
const path = require("node:path");
const { deflateRawSync } = require("node:zlib");
const { build, transform } = require("esbuild");
const { exports: entries, peerDependencies } = require("../package.json");

const SURFACE = "src/index.ts";
const TARGET = "es2022";
const LICENSES = "LICENSES.txt";
const WASM_PACKAGE = "@tensorflow/tfjs-backend-wasm";

const isOwn = (file) => !file.split(/[/\\]/).includes("node_modules");

const swapModules = {
  name: "swap-modules",
  setup(bundler) {
    bundler.onResolve({ filter: /^\./ }, ({ path: name, resolveDir }) => {
      const target = path.resolve(resolveDir, name);
      const twins = [`${target}.browser.ts`, path.join(target, "index.browser.ts")];
      const twin = twins.find((file) => fs.existsSync(file));
      return twin && { path: twin };
    });
    bundler.onResolve({ filter: /^[^.]/ }, ({ path: name, importer }) => {
      if (!isBuiltin(name) || !isOwn(path.relative(".", importer))) return undefined;
      const advice = "Move its use to a file that has a .browser.ts twin.";
      return { errors: [{ text: `Browsers have no ${name}. ${advice}` }] };
    });
  },
};

/**
 * Errors and summaries show the names of classes, which a minifier changes. A static field keeps the
 * name and, unlike a call that sets it, still lets a bundler drop a class that is not used.
 */
const keepClassNames = {
  name: "keep-class-names",
  setup(bundler) {
    bundler.onLoad({ filter: /\.ts$/ }, async ({ path: file }) => {
      const source = fs.readFileSync(file, "utf8");
      if (!/^(export )?(abstract )?class /m.test(source)) return undefined;
      const { code } = await transform(source, { loader: "ts", target: TARGET });
      const heading = /^(?:export )?class (\w+)\b.*\{$/gm;
      return { contents: code.replace(heading, '$& static name = "$1";'), loader: "js" };
    });
  },
};

/** The namespaces of the public surface, such as `nn`, each with its path from there. */
function namespacesOf(file) {
  const lines = fs.readFileSync(file, "utf8").matchAll(/^export \* as (\w+) from "(.*)";/gm);
  return Array.from(lines, ([, name, from]) => ({ name, from }));
}

/** Bundled, a namespace would be one object. As a module of its own, its unused names can be dropped. */
const keepNamespaces = (namespaces) => ({
  name: "keep-namespaces",
  setup(bundler) {
    bundler.onResolve({ filter: /^\./ }, ({ path: target, importer }) => {
      const found =
        importer === path.resolve(SURFACE) && namespaces.find(({ from }) => from === target);
      return found ? { path: `./${found.name}.mjs`, external: true } : undefined;
    });
  },
});

const embedWasm = {
  name: "embed-wasm",
  setup(bundler) {
    // Compressed, because base64 of the whole is large enough for Vite to warn of it.
    bundler.onLoad({ filter: /\.wasm$/ }, ({ path: file }) => ({
      contents: deflateRawSync(fs.readFileSync(file), { level: 9 }),
      loader: "binary",
    }));
    // Emscripten looks for Node by these names, which some bundlers would answer with polyfills.
    bundler.onLoad({ filter: /tfjs-backend-wasm\.js$/ }, ({ path: file }) => ({
      contents: `var process, __filename, __dirname;${fs.readFileSync(file, "utf8")}`,
    }));
  },
};

/** The licence of each package that has code among `inputs`. */
function licensesOf(inputs) {
  const folders = inputs.flatMap(
    (file) => /^[^(]*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? [],
  );
  const notices = [...new Set(folders)].sort().map((folder) => {
    const { name, version } = JSON.parse(fs.readFileSync(`${folder}/package.json`, "utf8"));
    return `${name} ${version}\n\n${licenseOf(name, folder).trim()}\n`;
  });
  return notices.join(`\n${"=".repeat(80)}\n\n`);
}

function licenseOf(name, folder) {
  const read = (file) => fs.readFileSync(file, "utf8");
  // These two packages have no file of their own for it.
  if (name === WASM_PACKAGE) return read("kernels/wasm/LICENSES.txt");
  if (name === "seedrandom") return /^(\/\/.*\s+)+/.exec(read(`${folder}/lib/alea.js`))[0];
  return read(`${folder}/LICENSE`);
}

/** Writes each entry that package.json gives a `browser` condition, and the chunks that they share. */
async function bundleForBrowsers(folder) {
  const namespaces = namespacesOf(SURFACE);
  const packs = Object.values(entries)
    .filter((entry) => entry.browser)
    .map((entry) => ({
      in: entry.default.replace(/^\.\/dist\/(.*)\.js$/, "$1.ts"),
      out: path.basename(entry.browser.import, ".mjs"),
    }));
  const { metafile } = await build({
    entryPoints: [
      ...packs,
      ...namespaces.map(({ name, from }) => ({ in: `./src/${from}`, out: name })),
    ],
    outdir: `${folder}/browser`,
    outExtension: { ".js": ".mjs" },
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "browser",
    target: TARGET,
    external: Object.keys(peerDependencies),
    banner: {
      js: `/*! gradsmith (MIT). For the code of others in it, see gradsmith/dist/browser/${LICENSES} */`,
    },
    metafile: true,
    plugins: [keepNamespaces(namespaces), swapModules, keepClassNames, embedWasm],
  });
  fs.writeFileSync(`${folder}/browser/${LICENSES}`, licensesOf(Object.keys(metafile.inputs)));
}

module.exports = { bundleForBrowsers };
