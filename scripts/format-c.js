// Formats the C sources with clang-format. With --check, only lists those that it would change.

const { execFileSync } = require("node:child_process");
const fs = require("node:fs");
const path = require("node:path");

async function main() {
  process.chdir(path.join(__dirname, ".."));
  const { format } = await import("@wasm-fmt/clang-format");
  const style = fs.readFileSync(".clang-format", "utf8");
  const listing = ["ls-files", "-z", "--cached", "--others", "--exclude-standard", "*.c", "*.h"];
  const files = execFileSync("git", listing, { encoding: "utf8" }).split("\0");

  for (const file of files.filter((name) => fs.existsSync(name) && !name.includes("/generated/"))) {
    const text = fs.readFileSync(file, "utf8");
    const formatted = format(text, file, style);
    if (formatted === text) continue;
    if (process.argv.includes("--check")) {
      console.error(`${file} is not formatted; run npm run format.`);
      process.exitCode = 1;
    } else {
      fs.writeFileSync(file, formatted);
    }
  }
}

main();
