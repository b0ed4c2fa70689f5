// Builds the package for browsers: ES modules that hold all they need, so that a bundler has nothing
// to configure. Wherever `x.browser.ts` lies beside `x.ts`, it takes that file's place.

const fs = require("node:fs");
const { isBuiltin } = require("node:module");
const path = require("node:path");
const { deflateRawSync } = require("node:zlib");
const { build, transform } = require("esbuild");
const { exports: entries, peerDependencies } = require("../package.json");

const STRICT = "src/strict";
const TARGET = "es2022";
const LICENSES = "LICENSES.txt";
const WASM_PACKAGE = "@tensorflow/tfjs-backend-wasm";

const isOwn = (file) => !file.split(/[/\\]/).includes("node_modules");

const swapModules = {
  name: "swap-modules",
  setup(bundler) {
    bundler.onResolve({ filter: /^\./ }, ({ path: name, resolveDir }) => {
      const target = path.resolve(resolveDir, name);
      const variants = [`${target}.browser.ts`, path.join(target, "index.browser.ts")];
      const variant = variants.find((file) => fs.existsSync(file));
      return variant && { path: variant };
    });
    bundler.onResolve({ filter: /^[^.]/ }, ({ path: name, importer }) => {
      if (!isBuiltin(name) || !isOwn(path.relative(".", importer))) return undefined;
      const advice = "Move its use to a file that has a .browser.ts variant.";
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

/** Each public namespace, such as `nn`: its source, and its members in the `surface` built for Node. */
function namespacesOf(surface) {
  const source = fs.readFileSync(`${STRICT}/members.ts`, "utf8");
  const lines = source.matchAll(/^export \* as (\w+) from "(.*)";/gm);
  return Array.from(lines, ([, name, from]) => ({ name, from, keys: Object.keys(surface[name]) }));
}

/**
 * Under Node a namespace is one object. Here it becomes a module of its own that wraps each member
 * in a pure call, so that a bundler can drop the members that are not used.
 */
const splitNamespaces = (namespaces) => ({
  name: "split-namespaces",
  setup(bundler) {
    bundler.onLoad({ filter: /src[/\\]strict[/\\]index\.ts$/ }, () => ({
      contents: namespaces
        .map(({ name }) => `export * as ${name} from "public:${name}";`)
        .join("\n"),
    }));
    bundler.onResolve({ filter: /^public:/ }, ({ path: target, kind }) => {
      const [namespace, name] = target.split(":");
      return kind === "entry-point"
        ? { path: name, namespace }
        : { path: `./${name}.mjs`, external: true };
    });
    bundler.onLoad({ filter: /./, namespace: "public" }, ({ path: name }) => {
      const { from, keys } = namespaces.find((each) => each.name === name);
      const lines = [
        `import * as members from "${from}";`,
        'import { wrapMember } from "./wrap";',
        ...keys.map(
          (key) =>
            `export const ${key} = /* @__PURE__ */ wrapMember("${name}", "${key}", members.${key});`,
        ),
      ];
      return { contents: lines.join("\n"), resolveDir: STRICT };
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
  const namespaces = namespacesOf(require(path.resolve(folder, "src/index.js")));
  const packs = Object.values(entries)
    .filter((entry) => entry.browser)
    .map((entry) => ({
      in: entry.default.replace(/^\.\/dist\/(.*)\.js$/, "$1.ts"),
      out: path.basename(entry.browser.import, ".mjs"),
    }));
  const { metafile } = await build({
    entryPoints: [...packs, ...namespaces.map(({ name }) => ({ in: `public:${name}`, out: name }))],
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
    plugins: [splitNamespaces(namespaces), swapModules, keepClassNames, embedWasm],
  });
  fs.writeFileSync(`${folder}/browser/${LICENSES}`, licensesOf(Object.keys(metafile.inputs)));
}

module.exports = { bundleForBrowsers };
