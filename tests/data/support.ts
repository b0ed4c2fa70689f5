// Builds IDX files.

const elements = {
  uint8: [0x08, 1, "setUint8"],
  int8: [0x09, 1, "setInt8"],
  int16: [0x0b, 2, "setInt16"],
  int32: [0x0c, 4, "setInt32"],
  float32: [0x0d, 4, "setFloat32"],
  float64: [0x0e, 8, "setFloat64"],
};

export function idx(shape, values, type = "uint8") {
  const [code, width, setter] = elements[type];
  const start = 4 + 4 * shape.length;
  const view = new DataView(new ArrayBuffer(start + width * values.length));
  view.setUint32(0, (code << 8) | shape.length);
  shape.forEach((size, dim) => view.setUint32(4 + 4 * dim, size));
  values.forEach((value, i) => view[setter](start + width * i, value));
  return new Uint8Array(view.buffer);
}
