// Writes the tables of docs/onnx-operators.md from the operators themselves.
// Usage: node scripts/generate-onnx-operators.js [--check]

require("tsx/cjs");
const fs = require("node:fs");
const path = require("node:path");
const prettier = require("prettier");
const { domains } = require("../src/formats/onnx/ops/domains");
const { LATEST_OPSET } = require("../src/formats/onnx/registry");

const PAGE = path.join(__dirname, "../docs/onnx-operators.md");
const MARK = "<!-- scripts/generate-onnx-operators.js writes the rest of this page. -->\n";

function section(domain, table) {
  const rows = Object.keys(table)
    .sort()
    .map((name) => `| ${name} | ${table[name].since} | ${table[name].note ?? ""} |`);
  const extent = domain ? "" : `, up to opset ${LATEST_OPSET}`;
  return [
    `\n## ${domain || "Standard operators"}\n`,
    `${rows.length} operators${extent}.\n`,
    "| operator | from opset | note |\n| - | - | - |",
    ...rows,
  ].join("\n");
}

async function main() {
  const old = fs.readFileSync(PAGE, "utf8").replaceAll("\r\n", "\n");
  const tables = [...domains].map(([domain, table]) => section(domain, table));
  const text = old.split(MARK)[0] + MARK + tables.join("\n");
  const page = await prettier.format(text, { parser: "markdown" });
  if (!process.argv.includes("--check")) fs.writeFileSync(PAGE, page);
  else if (page !== old) throw new Error(`${PAGE} is out of date. Run node ${__filename}`);
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
