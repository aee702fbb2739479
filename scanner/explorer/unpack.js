// The map as typed arrays. This undoes packing.py.

async function unpackExactly(text, ArrayType) {
  const binary = atob(text);
  const packed = new Uint8Array(binary.length);
  for (let i = 0; i < packed.length; i++) packed[i] = binary.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const width = ArrayType.BYTES_PER_ELEMENT;
  const count = planes.length / width;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < width; plane++) {
    for (let i = 0; i < count; i++) bytes[i * width + plane] = planes[plane * count + i];
  }
  return new ArrayType(bytes.buffer);
}

async function unpackRounded(layer) {
  const kinds = await unpackExactly(layer.kinds, Uint8Array);
  const differences = await unpackExactly(layer.differences, Uint32Array);
  const ranks = new Int32Array(differences.map((code) => (code >>> 1) ^ -(code & 1)).buffer);
  for (let pass = 0; pass < layer.order; pass++) {
    for (let i = 1; i < ranks.length; i++) ranks[i] += ranks[i - 1];
  }
  const unit = 10 ** (layer.digits - 1);
  const powers = Array.from({ length: 640 }, (_, decade) => Number(`1e${layer.lowestExponent + decade}`));
  const valueOf = (rank) => {
    if (rank === 0) return 0;
    const steps = Math.abs(rank) - 1;
    return Math.sign(rank) * (1 + (steps % (9 * unit)) / unit) * powers[Math.floor(steps / (9 * unit))];
  };
  const notFinite = [NaN, undefined, Infinity, -Infinity];
  const values = new Float64Array(kinds.length);
  for (let i = 0, next = 0; i < kinds.length; i++) {
    values[i] = kinds[i] === 1 ? valueOf(ranks[next++]) : notFinite[kinds[i]];
  }
  return values;
}

// A cell is an index into the layers. The columns of a table are like axes that all move together.
async function unpackMap(content) {
  const axes = [];
  let stride = 1;
  for (const axis of [...content.axes].reverse()) {
    const values = await unpackExactly(axis.values, Float64Array);
    axes.unshift({ ...axis, values, stride, range: rangeOf(values) });
    if (!content.isTable) stride *= values.length;
  }
  const layers = new Map();
  for (const layer of content.layers) {
    const values = await (layer.codes ? unpackExactly(layer.codes, Uint8Array) : unpackRounded(layer));
    const { name, meaning, digits } = layer;
    layers.set(name, { name, meaning, digits, values, range: rangeOf(values) });
  }
  const rows = content.isTable ? await unpackExactly(content.rows, Float64Array) : null;
  return { ...content, axes, layers, rows, regime: layers.get("regime").values };
}

const indexAlong = (axis, cell) => Math.floor(cell / axis.stride) % axis.values.length;
const valueAlong = (axis, cell) => axis.values[indexAlong(axis, cell)];

function movedTo(axis, cell, index) {
  return cell + (clamp(index, 0, axis.values.length - 1) - indexAlong(axis, cell)) * axis.stride;
}
