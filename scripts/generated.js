// Keeps generated files current. With --check, only lists those that are not.

const fs = require("node:fs");
const path = require("node:path");

/** `files` has a function that gives the text of each, by its path from the root. */
function writeGenerated(script, files) {
  process.chdir(path.join(__dirname, ".."));
  const command = `node scripts/${path.basename(script)}`;
  for (const [file, produce] of Object.entries(files)) {
    const text = `// Written by \`${command}\`. Do not edit.\n${produce()}`;
    if (!process.argv.includes("--check")) {
      fs.writeFileSync(file, text);
    } else if (fs.readFileSync(file, "utf8") !== text) {
      console.error(`${file} is out of date; run ${command}.`);
      process.exitCode = 1;
    }
  }
}

module.exports = { writeGenerated };
