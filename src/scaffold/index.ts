// Starter projects: a small NNL model, a script that compiles it, and a program that calls it.

import * as fs from "node:fs/promises";
import { basename, join, resolve } from "node:path";
import { FileError } from "../../kernels/base/errors";
import type { Chunks } from "../io/bytes";
import { writeTogether } from "../io/files";
import { toIdentifier } from "../formats/nnl/export/source";
import { encodeNpy } from "../formats/npy";
import { languages, type Language } from "./languages";

const weights = {
  "scores.weight": { shape: [4, 3], values: [1, 0, -1, 0, 1, 0, -1, 0, 1, 0.5, 0.5, 0.5] },
  "scores.bias": { shape: [3], values: [0, 0, -1] },
};

const modelOf = (name: string): string => `version 0.2;

model ${name} {
    config {
        weights: "./weights";
        io: "none";
    }

    layer input  = Input(shape: [4]);
    layer scores = Dense(units: 3, activation: "softmax");
}
`;

const shellWord = (word: string): string => `'${word.replaceAll("'", `'\\''`)}'`;

const compilerOf = (creator: readonly string[]): string => `#!/bin/sh
# Runs \`gradsmith compile\` on the model: the command in GRADSMITH, the one on the PATH, or else the
# one that made this project.
if [ -n "$GRADSMITH" ]; then
  exec $GRADSMITH compile model.nnl "$@"
elif command -v gradsmith >/dev/null; then
  exec gradsmith compile model.nnl "$@"
else
  exec ${creator.map(shellWord).join(" ")} compile model.nnl "$@"
fi
`;

const readmeOf = (name: string, command: string): string => `# ${name}

This program calls the model in \`model.nnl\`, compiled to native code. It needs a C compiler to build.

\`\`\`sh
${command}
\`\`\`

To use your own model, replace \`model.nnl\` and \`weights/\`. The C functions are named after the model,
so keep the name \`${name}\`, or change it everywhere.
`;

/** Makes `folder`, which must be new. `creator` is the command line that starts this gradsmith. */
export async function createProject(
  folder: string,
  language: Language,
  creator: readonly string[],
): Promise<void> {
  if (await fs.lstat(folder).catch(() => undefined)) {
    throw new FileError(`${folder}: it already exists. Name a new folder.`);
  }
  const name = `${toIdentifier(basename(resolve(folder)), "my").toLowerCase()}_model`;
  const { command, files } = languages[language](name);
  const texts = {
    ...files,
    "model.nnl": modelOf(name),
    "compile-model.sh": compilerOf(creator),
    "README.md": readmeOf(name, command),
  };
  const contents = new Map<string, Chunks>();
  for (const [file, text] of Object.entries(texts))
    contents.set(join(folder, file), [Buffer.from(text)]);
  for (const [key, { shape, values }] of Object.entries(weights)) {
    const path = join(folder, "weights", `${key}.npy`);
    contents.set(
      path,
      encodeNpy(path, { shape, dtype: "float32", values: Float32Array.from(values) }),
    );
  }
  await writeTogether(contents);
  const scripts = [...contents.keys()].filter((path) => path.endsWith(".sh"));
  await Promise.all(scripts.map((path) => fs.chmod(path, 0o755)));
}
