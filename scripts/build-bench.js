// Bundles bench/ into build/bench/, so that plain Node runs it on dist/ with no loader in the way.

const { readdirSync, rmSync } = require("node:fs");
const path = require("node:path");
const { buildSync } = require("esbuild");

process.chdir(path.join(__dirname, ".."));
rmSync("build/bench", { recursive: true, force: true });

const workers = readdirSync("bench/workers").filter((file) => file.endsWith(".ts"));
buildSync({
  entryPoints: ["bench/main.ts", ...workers.map((file) => `bench/workers/${file}`)],
  outdir: "build/bench",
  outExtension: { ".js": ".mjs" },
  bundle: true,
  platform: "node",
  format: "esm",
  packages: "external",
  external: ["gradsmith", "gradsmith/*"],
});
