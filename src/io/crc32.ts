// The checksum of zip archives. fflate neither verifies nor exports it.

import { viewOf } from "./bytes";

const POLYNOMIAL = 0xedb88320;

let cachedTable: Int32Array | undefined;

/** Entry `256 * k + byte` is the remainder of `byte` followed by `k` zero bytes. */
function buildTable(): Int32Array {
  return new Int32Array(4 * 256).map((_, index) => {
    let remainder = index & 0xff;
    for (let bits = 8 * (1 + (index >> 8)); bits > 0; bits--) {
      remainder = (remainder >>> 1) ^ (remainder & 1 ? POLYNOMIAL : 0);
    }
    return remainder;
  });
}

/** The CRC-32 of `bytes`, carrying on from `previous`, that of the bytes before them. */
export function crc32(bytes: Uint8Array, previous = 0): number {
  const table = (cachedTable ??= buildTable());
  const view = viewOf(bytes);
  let crc = ~previous;
  let i = 0;
  for (const lastWord = bytes.length - 4; i <= lastWord; i += 4) {
    crc ^= view.getInt32(i, true);
    crc =
      table[768 + (crc & 0xff)] ^
      table[512 + ((crc >>> 8) & 0xff)] ^
      table[256 + ((crc >>> 16) & 0xff)] ^
      table[crc >>> 24];
  }
  for (; i < bytes.length; i++) crc = table[(crc ^ bytes[i]) & 0xff] ^ (crc >>> 8);
  return ~crc >>> 0;
}
