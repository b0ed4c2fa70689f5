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
export { ArgumentError, FileError, GradsmithError } from "../kernels/base/errors";
export { encodeTensors } from "./formats";
export { memorySource, readBytes, readUpTo, type ByteSource } from "./io/bytes";
export { describeContents, messageOf, mismatch, quote } from "./io/diagnose";
export {
  besideFile,
  isFolder,
  listFolder,
  toPath,
  writeAtomically,
  writeTogether,
} from "./io/files";
export { gunzip, isGzip } from "./io/inflate";
export { parseJson, readJson } from "./io/json";
export { withSource, type FileOrBytes } from "./io/source";
export { openZipEntry } from "./io/zip";
export { listZip, type ZipEntry } from "./io/zip-directory";
export { peerError } from "../kernels/base/peers";
export { chart, chartOptions, NAMED, namesOf, NUMBERS, type ChartOptions } from "./plot/chart";
export { escapeText, widthOf } from "./plot/markup";
