// Pixels as the data: URL of a PNG, which is how an SVG holds them.

import { crc32 } from "../io/crc32";

const SIGNATURE = [0x89, 0x50, 0x4e, 0x47, 0x0d, 0x0a, 0x1a, 0x0a];
/** By the number of channels: grey, colour, and colour with alpha. */
const COLOUR_TYPES: Readonly<Record<number, number>> = { 1: 0, 3: 2, 4: 6 };

const word = (value: number): number[] => [24, 16, 8, 0].map((shift) => (value >>> shift) & 0xff);

function chunk(type: string, data: Iterable<number>): number[] {
  const body = Uint8Array.from([...new TextEncoder().encode(type), ...data]);
  return [...word(body.length - type.length), ...body, ...word(crc32(body))];
}

/** `pixels` is `[height, width, channels]`. */
export async function pngUrl(
  pixels: Uint8Array,
  [height, width, channels]: readonly number[],
): Promise<string> {
  const { zlibSync } = await import("fflate");
  // Each row starts with its filter, of which 0 is none.
  const rowBytes = width * channels;
  const rows = new Uint8Array(height * (1 + rowBytes));
  for (let y = 0; y < height; y++)
    rows.set(pixels.subarray(y * rowBytes, (y + 1) * rowBytes), y * (1 + rowBytes) + 1);
  const bytes = [
    ...SIGNATURE,
    ...chunk("IHDR", [...word(width), ...word(height), 8, COLOUR_TYPES[channels], 0, 0, 0]),
    ...chunk("IDAT", zlibSync(rows)),
    ...chunk("IEND", []),
  ];
  return `data:image/png;base64,${btoa(bytes.map((byte) => String.fromCharCode(byte)).join(""))}`;
}
