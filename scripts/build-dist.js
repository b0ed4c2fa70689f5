// Compiles the TypeScript into dist/, unless dist/ already matches it.

const { spawnSync } = require("node:child_process");
const { createHash } = require("node:crypto");
const fs = require("node:fs");
const path = require("node:path");
const { bin } = require("../package.json");
const { include } = require("../tsconfig.json");

process.chdir(path.join(__dirname, ".."));

const sources = include
  .filter((folder) => fs.existsSync(folder))
  .flatMap((folder) => fs.readdirSync(folder, { recursive: true }).map((f) => `${folder}/${f}`))
  .filter((file) => /\.(ts|js|json)$/.test(file))
  .sort();
const hash = createHash("sha256").update(require("typescript/package.json").version);
for (const file of ["tsconfig.json", ...sources]) hash.update(file).update(fs.readFileSync(file));
const digest = hash.digest("hex");

if (!fs.existsSync("dist/.sources") || fs.readFileSync("dist/.sources", "utf8") !== digest) {
  // A fresh folder keeps the output of deleted sources out of the package.
  const fresh = `build/dist.${process.pid}`;
  process.on("exit", () => fs.rmSync(fresh, { recursive: true, force: true }));

  // Types are checked by `npm run typecheck`, so that an install need not wait for it.
  const tsc = [require.resolve("typescript/bin/tsc"), "--noCheck", "--outDir", fresh];
  if (spawnSync(process.execPath, tsc, { stdio: ["ignore", 2, 2] }).status !== 0) process.exit(1);

  // Generated code is JavaScript already.
  for (const file of sources.filter((name) => name.endsWith(".js"))) {
    fs.cpSync(file, `${fresh}/${file}`);
  }

  fs.writeFileSync(`${fresh}/.sources`, digest);
  fs.rmSync("dist", { recursive: true, force: true });
  fs.renameSync(fresh, "dist");
  fs.chmodSync(bin.gradsmith, 0o755);
}
