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
  describe,
  isPlainObject,
  kindOf,
  strictNamespace,
} from "../autograd";
export { ArgumentError, FileError, GradsmithError } from "../kernels/errors";
export { encodeTensors } from "./formats";
export { memorySource, readBytes, readUpTo, type ByteSource } from "./formats/bytes";
export { describeContents, messageOf, mismatch, quote } from "./formats/diagnose";
export {
  besideFile,
  isFolder,
  listFolder,
  toPath,
  writeAtomically,
  writeTogether,
} from "./formats/files";
export { gunzip, isGzip } from "./formats/inflate";
export { parseJson, readJson } from "./formats/json";
export { withSource, type FileOrBytes } from "./formats/source";
export { openZipEntry } from "./formats/zip";
export { listZip, type ZipEntry } from "./formats/zip-directory";
export { peerError } from "./peers";
export { chart, chartOptions, NAMED, namesOf, NUMBERS, type ChartOptions } from "./plot/chart";
export { escapeText, widthOf } from "./plot/markup";
