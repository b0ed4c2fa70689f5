// What a domain pack may use besides the public surface, so that its errors and files are like the core's.

export {
  badArgument,
  badShape,
  checkChoice,
  checkFlags,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
} from "../autograd";
export { describeContents, messageOf, mismatch } from "./formats/diagnose";
export { readUpTo } from "./formats/bytes";
export { isFolder, listFolder, toPath, writeAtomically } from "./formats/files";
export { withSource, type FileOrBytes } from "./formats/source";
export { peerError } from "./peers";
export { escapeText, widthOf } from "./plot/markup";
