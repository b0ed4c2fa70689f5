// Compiles the TypeScript into dist/, unless dist/ already matches it.

const { spawnSync } = require("node:child_process");
const { createHash } = require("node:crypto");
const fs = require("node:fs");
const path = require("node:path");
const { bin } = require("../package.json");
const { include } = require("../tsconfig.json");
const { bundle } = require("./bundle");

process.chdir(path.join(__dirname, ".."));

const sources = include
  .filter((folder) => fs.existsSync(folder))
  .flatMap((folder) => fs.readdirSync(folder, { recursive: true }).map((f) => `${folder}/${f}`))
  .filter((file) => /\.(ts|js|json)$/.test(file))
  .sort();
const hash = createHash("sha256").update(require("typescript/package.json").version);
const recipe = ["package.json", "tsconfig.json", "scripts/bundle.js", "scripts/bundle-browser.js"];
for (const file of [...recipe, ...sources]) hash.update(file).update(fs.readFileSync(file));
const digest = hash.digest("hex");

async function build() {
  // A fresh folder keeps the output of deleted sources out of the package.
  const fresh = `build/dist.${process.pid}`;
  process.on("exit", () => fs.rmSync(fresh, { recursive: true, force: true }));

  // Types are checked by `npm run typecheck`, so that an install need not wait for it.
  const options = ["--noCheck", "--emitDeclarationOnly", "--outDir", fresh];
  const tsc = [require.resolve("typescript/bin/tsc"), ...options];
  if (spawnSync(process.execPath, tsc, { stdio: ["ignore", 2, 2] }).status !== 0) process.exit(1);
  await bundle(fresh);

  fs.writeFileSync(`${fresh}/.sources`, digest);
  fs.rmSync("dist", { recursive: true, force: true });
  fs.renameSync(fresh, "dist");
  fs.chmodSync(bin.gradsmith, 0o755);
}

if (!fs.existsSync("dist/.sources") || fs.readFileSync("dist/.sources", "utf8") !== digest) {
  build().catch((error) => {
    console.error(error.message);
    process.exit(1);
  });
}
