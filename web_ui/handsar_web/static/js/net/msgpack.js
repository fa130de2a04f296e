// A MessagePack reader for what the service sends: every type but extensions.

const utf8 = new TextDecoder();

export function decode(buffer) {
  const view = new DataView(buffer);
  let offset = 0;

  function number(type, size) {
    offset += size;
    return Number(view[`get${type}`](offset - size));
  }

  function bytes(length) {
    offset += length;
    return new Uint8Array(buffer, offset - length, length);
  }

  const unsigned = (size) => number(size === 8 ? "BigUint64" : `Uint${8 * size}`, size);
  const signed = (size) => number(size === 8 ? "BigInt64" : `Int${8 * size}`, size);
  const string = (length) => utf8.decode(bytes(length));
  const array = (length) => Array.from({ length }, value);
  const map = (length) => Object.fromEntries(Array.from({ length }, () => [value(), value()]));

  function value() {
    const tag = unsigned(1);
    if (tag <= 0x7f) return tag;
    if (tag <= 0x8f) return map(tag - 0x80);
    if (tag <= 0x9f) return array(tag - 0x90);
    if (tag <= 0xbf) return string(tag - 0xa0);
    if (tag >= 0xe0) return tag - 0x100;
    if (tag === 0xc0) return null;
    if (tag === 0xc2 || tag === 0xc3) return tag === 0xc3;
    if (tag >= 0xc4 && tag <= 0xc6) return bytes(unsigned(1 << (tag - 0xc4)));
    if (tag === 0xca) return number("Float32", 4);
    if (tag === 0xcb) return number("Float64", 8);
    if (tag >= 0xcc && tag <= 0xcf) return unsigned(1 << (tag - 0xcc));
    if (tag >= 0xd0 && tag <= 0xd3) return signed(1 << (tag - 0xd0));
    if (tag >= 0xd9 && tag <= 0xdb) return string(unsigned(1 << (tag - 0xd9)));
    if (tag === 0xdc || tag === 0xdd) return array(unsigned(2 << (tag - 0xdc)));
    if (tag === 0xde || tag === 0xdf) return map(unsigned(2 << (tag - 0xde)));
    throw new Error(`Unsupported MessagePack type 0x${tag.toString(16)}`);
  }

  return value();
}
