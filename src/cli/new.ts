// `gradsmith new`: a project in another language that calls a compiled model.

import { Command, Option } from "commander";
import type { Language } from "../scaffold/languages";

export const newCommand = new Command("new")
  .description("start a project that calls a compiled model")
  .argument("<DIR>", "the folder to make")
  .addOption(
    new Option("--project <LANGUAGE>", "the language of the project")
      .choices(["rust", "go", "cpp", "python"] satisfies Language[])
      .makeOptionMandatory(),
  )
  .action(async (folder: string, { project }: { project: Language }) => {
    const { createProject } = await import("../scaffold");
    await createProject(folder, project, [process.execPath, process.argv[1]]);
    console.log(`created ${folder}`);
  });
