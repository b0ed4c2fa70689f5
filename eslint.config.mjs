// Lint rules: strict TypeScript, and the layout that docs/architecture.md describes.

import { builtinModules } from "node:module";
import js from "@eslint/js";
import { createNodeResolver, importX } from "eslint-plugin-import-x";
import regexp from "eslint-plugin-regexp";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

/** An import points only at a folder earlier in this list. */
const LAYOUT = ["kernels", "autograd", "passes", "layers", "optim", "src"];

/** Domain packs in src/ import only their own files, the public surface, src/io and kernels/base. */
const PACKS = ["tabular", "audio", "vision"];

/** The same order inside src/. Nothing may import a folder that is missing here. */
const SOURCE_LAYOUT = [
  ...["io", "formats", "codegen", "data", "distributed", "train", "plot", "notebook", "quantize"],
  ...["strict", "index.ts", ...PACKS, "scaffold", "cli"],
];

const NOT_SHIPPED = ["tests", "bench", "examples", "scripts"];
const CORE = LAYOUT.filter((folder) => folder !== "src");
const filesIn = (folders) => folders.map((folder) => `${folder}/**/*.ts`);

/** Lets `target` import, from each folder of the layout, only the parts that `allowed` lists. */
const importsOnly = (target, allowed, message) =>
  LAYOUT.map((from) => ({ target, from, except: allowed[from], message }));

const forbiddenImports = [
  ...LAYOUT.map((target, index) => ({
    target,
    from: [...LAYOUT.slice(index + 1), ...NOT_SHIPPED],
    message: `An import points only at an earlier folder of: ${LAYOUT.join(", ")}.`,
  })),
  ...SOURCE_LAYOUT.map((target, index) => ({
    target: `src/${target}`,
    from: "src",
    except: SOURCE_LAYOUT.slice(0, index + 1),
    message: `An import points only at an earlier part of src/: ${SOURCE_LAYOUT.join(", ")}.`,
  })),
  ...importsOnly("kernels/base", { kernels: ["base"] }, "kernels/base imports no other folder."),
  ...importsOnly("src/io", { kernels: ["base"], src: ["io"] }, "src/io imports only kernels/base."),
  ...PACKS.flatMap((pack) =>
    importsOnly(
      `src/${pack}`,
      { kernels: ["base"], src: ["io", "index.ts", "plot/index.ts", pack] },
      "A domain pack uses only the public surface, gradsmith/plot, src/io and kernels/base.",
    ),
  ),
];

const CAST_OF_ATTRS = {
  selector: `TSAsExpression > .expression:matches([name="attrs"], [property.name="attrs"], [object.name="attrs"], [object.property.name="attrs"])`,
  message: "Narrow the node with isOp, which gives its attributes their type.",
};
const BROWSERS = "This folder is bundled for browsers; Node belongs in kernels/native and src.";
const BUILT_IN = `^(node:|(${builtinModules.filter((name) => !name.includes("/")).join("|")})\\b(?!-))`;

export default defineConfig(
  { ignores: ["dist", "build", "out", "src/formats/onnx/proto/schema.js"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    // A pattern that backtracks lets a wrong or damaged file hang its reader.
    plugins: { regexp },
    rules: {
      "regexp/no-dupe-disjunctions": "error",
      "regexp/no-super-linear-backtracking": ["error", { report: "potential" }],
      "regexp/no-super-linear-move": ["error", { ignorePartial: false, report: "potential" }],
    },
  },
  { files: ["**/*.js"], languageOptions: { sourceType: "commonjs" } },
  {
    files: ["**/*.{ts,mts}"],
    extends: [typescript.configs.recommended],
    rules: {
      "@typescript-eslint/no-unused-vars": [
        "error",
        { argsIgnorePattern: "^_", ignoreRestSiblings: true },
      ],
    },
  },
  {
    files: filesIn([...LAYOUT, "bench"]),
    plugins: { "import-x": importX },
    settings: {
      "import-x/extensions": [".ts"],
      "import-x/resolver-next": [
        createNodeResolver({
          extensions: [".ts", ".js", ".json"],
          alias: { gradsmith$: [`${import.meta.dirname}/src/index.ts`] },
        }),
      ],
    },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "import-x/no-cycle": ["error", { ignoreExternal: true }],
      "import-x/no-restricted-paths": [
        "error",
        { basePath: import.meta.dirname, zones: forbiddenImports },
      ],
      "no-warning-comments": "error",
      "no-restricted-syntax": ["error", CAST_OF_ATTRS],
    },
  },
  {
    files: filesIn(CORE),
    ignores: ["kernels/native/**"],
    rules: {
      "no-restricted-globals": [
        "error",
        ...["Buffer", "__dirname", "__filename"].map((name) => ({ name, message: BROWSERS })),
      ],
      "no-restricted-syntax": [
        "error",
        CAST_OF_ATTRS,
        {
          selector: `:matches(ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration)[source.value=/${BUILT_IN}/]`,
          message: BROWSERS,
        },
      ],
    },
  },
  {
    files: filesIn(["tests"]),
    rules: {
      "no-restricted-properties": ["error", { property: "only", message: "Run every test." }],
    },
  },
);
