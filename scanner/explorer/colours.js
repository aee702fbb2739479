// How a layer is coloured. Colours are pixels as a canvas stores them: red in the lowest byte.

const PENDING = 0;
const WIDE_RANGE = 100; // beyond this ratio a linear scale would give most cells one colour

const pixelOf = ([red, green, blue]) => ((255 << 24) | (blue << 16) | (green << 8) | red) >>> 0;
const pixelOfHex = (hex) => pixelOf([1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
const cssOf = (pixel) => `rgb(${pixel & 255} ${(pixel >> 8) & 255} ${(pixel >> 16) & 255})`;
const keysOf = (kinds) => kinds.map(({ name, colour }) => ({ name, pixel: pixelOfHex(colour) }));

// `keys` are the legend's swatches, and `keyOf` gives a cell's, or -1 where `scale` colours it.
function colouringOf(map, layer, range) {
  const regimes = keysOf(map.regimes);
  const ramp = map.ramp.map(pixelOf);
  const blank = pixelOfHex(map.blank);
  const { values } = layer;
  const keyed = (keys, keyOf) => ({ keys, keyOf, pixelAt: (cell) => keys[keyOf(cell)].pixel });
  if (layer.name === "regime") return keyed(regimes, (cell) => values[cell]);
  if (layer.name === "reason") {
    const keyOf = (cell) => (map.regime[cell] === PENDING ? 0 : values[cell] + 1);
    return keyed([regimes[PENDING], ...keysOf(map.reasons)], keyOf);
  }
  // Where there is no verdict, a blank or a zero would read as "no such attractor".
  const isAnswered = (cell) => map.regimes[map.regime[cell]].isDecided;
  if (!layer.digits) {
    const most = Math.max(layer.range[1], 1);
    const counts = Array.from({ length: most + 1 }, (_, count) => ({
      name: String(count),
      pixel: count ? ramp[Math.round(100 + (155 * (count - 1)) / Math.max(most - 1, 1))] : blank,
    }));
    const keyOf = (cell) => (isAnswered(cell) ? regimes.length + values[cell] : map.regime[cell]);
    return keyed([...regimes, ...counts], keyOf);
  }
  const keys = [...regimes, { name: "no value", pixel: blank }];
  const keyOf = (cell) => (!Number.isNaN(values[cell]) ? -1 : isAnswered(cell) ? regimes.length : map.regime[cell]);
  const shown = layer.name.startsWith("basin_") ? [0, 1] : range;
  const kind = scaleKind(layer.name, shown);
  const scale = makeScale(kind, shown);
  const pixelAt = (cell) => {
    const key = keyOf(cell);
    return key < 0 ? ramp[Math.round(255 * clamp(scale.place(values[cell]), 0, 1))] : keys[key].pixel;
  };
  return { keys, keyOf, pixelAt, ramp, kind, range: shown, scale: shown[0] <= shown[1] ? scale : null };
}

function scaleKind(name, [low, high]) {
  if (name === "log10_trough") return low < -20 ? "asinh" : "linear"; // a few troughs are hundreds of decades deep
  return low > 0 && high / low > WIDE_RANGE ? "log" : "linear";
}
