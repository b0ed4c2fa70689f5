// Joins the sources into one file, since Node takes longer to find hundreds of modules than to run
// them. Each entry point is a stub over that file, so that all of them share one copy.

const fs = require("node:fs");
const path = require("node:path");
const { build } = require("esbuild");
const { exports: entries, peerDependencies } = require("../package.json");
const { bundleForBrowsers } = require("./bundle-browser");

/** The public surface and its packs, then what the benchmarks and tests need beyond them. */
const LIBRARIES = [
  ...Object.values(entries).flatMap(
    (entry) => /^\.\/dist\/(.*)\.js$/.exec(entry.default)?.[1] ?? [],
  ),
  "kernels/registry",
];
const COMMAND = "src/cli/main";

/**
 * Errors and summaries show the names of classes, which bundling may change. esbuild's own
 * `keepNames` would also name every closure as it is made, which slows down each operator.
 */
function keepClassNames(source) {
  const classes = [...source.matchAll(/^(?:export )?(?:abstract )?class (\w+)/gm)];
  const naming = classes.map(
    ([, name]) => `Object.defineProperty(${name}, "name", { value: "${name}" });`,
  );
  return [source, ...naming].join("\n");
}

/** Every other `import()` becomes a `require`, which is quicker. But a peer may be an ES module. */
function keepImportsOfPeers(source) {
  return source.replace(/\bawait import\("([^"]+)"\)/g, (whole, name) =>
    name in peerDependencies ? `await importPeer("${name}")` : whole,
  );
}

const prepareSources = {
  name: "prepare-sources",
  setup(bundler) {
    bundler.onLoad({ filter: /\.ts$/ }, ({ path: file }) => ({
      contents: keepClassNames(keepImportsOfPeers(fs.readFileSync(file, "utf8"))),
      loader: "ts",
    }));
  },
};

function writeStub(folder, entry, lines) {
  const file = `${folder}/${entry}.js`;
  const bundleFile = path.posix.relative(path.posix.dirname(entry), "bundle.js");
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, `${lines(`require("${bundleFile}")`).join("\n")}\n`);
}

async function bundle(folder) {
  const contents = [
    // Behind a function, so that a pack's code runs only for those who import it.
    `export const libraries = [${LIBRARIES.map((entry) => `() => require("./${entry}")`)}];`,
    `export const runCommand = () => import("./${COMMAND}");`,
  ].join("\n");
  await build({
    stdin: { contents, resolveDir: process.cwd() },
    outfile: `${folder}/bundle.js`,
    bundle: true,
    platform: "node",
    target: "node20",
    packages: "external",
    supported: { "dynamic-import": false },
    plugins: [prepareSources],
    footer: { js: "function importPeer(name) { return import(name); }" },
  });

  // Names are written out, because that is how `import` finds the exports of a CommonJS file.
  require(path.resolve(folder, "bundle.js")).libraries.forEach((load, i) =>
    writeStub(folder, LIBRARIES[i], (loaded) => [
      `const library = ${loaded}.libraries[${i}]();`,
      'Object.defineProperty(exports, "__esModule", { value: true });',
      ...Object.keys(load()).map((name) => `exports.${name} = library.${name};`),
    ]),
  );
  writeStub(folder, COMMAND, (loaded) => ["#!/usr/bin/env node", `${loaded}.runCommand();`]);
  await bundleForBrowsers(folder);
}

module.exports = { bundle };
