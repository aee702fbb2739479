// Scales place a value between 0 and 1, and know where its ticks belong.

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const TRANSFORMS = { linear: (value) => value, log: Math.log10, asinh: Math.asinh };

// Of the finite values; [Infinity, -Infinity] if there are none.
function rangeOf(values) {
  let low = Infinity;
  let high = -Infinity;
  for (let i = 0; i < values.length; i++) {
    if (!Number.isFinite(values[i])) continue;
    low = Math.min(low, values[i]);
    high = Math.max(high, values[i]);
  }
  return [low, high];
}

// The margins are shares of the range, left free at each end.
function makeScale(kind, [low, high], [before, after] = [0, 0]) {
  const transform = TRANSFORMS[kind];
  const start = transform(low);
  const span = transform(high) - start;
  const place = (value) => (span ? ((transform(value) - start) / span + before) / (1 + before + after) : 0.5);
  return { place, ticks: (most) => ticksOf(kind, low, high, Math.max(most, 2), place) };
}

// A cell reaches halfway to its neighbours, and the outer ones as far outwards as inwards.
function gridScale(kind, axis) {
  const inner = makeScale(kind, axis.range).place;
  const margins = [inner(axis.values[1]) / 2 || 0, (1 - inner(axis.values.at(-2))) / 2 || 0];
  const scale = makeScale(kind, axis.range, margins);
  const centres = axis.values.map(scale.place);
  const edges = [0, ...centres.subarray(1).map((centre, i) => (centre + centres[i]) / 2), 1];
  return { ...scale, edges };
}

// Which cell lies under the centre of each pixel.
function cellsUnder(edges, pixels) {
  let index = 0;
  return new Int32Array(pixels).map((_, pixel) => {
    while (edges[index + 1] < (pixel + 0.5) / pixels) index++;
    return index;
  });
}

function ticksOf(kind, low, high, most, place) {
  if (!(low < high)) return low === high ? [low] : [];
  if (kind === "linear") return evenTicks(low, high, most);
  const sizes = (leads) => Array.from({ length: 640 }, (_, i) => leads.map((lead) => +`${lead}e${i - 330}`));
  const candidates = (leads) => {
    const positive = sizes(leads).flat().filter((size) => kind === "log" || size >= 1);
    const all = [...positive.map((size) => -size).reverse(), 0, ...positive];
    return all.filter((value) => value >= low && value <= high);
  };
  const fine = candidates([1, 2, 5]);
  if (fine.length < 3) return evenTicks(low, high, most / 2);
  if (place(fine[2]) - place(fine[0]) > 1.5 / most) return fine;
  const decades = candidates([1]);
  return decades.filter((_, i) => i % Math.ceil(decades.length / most) === 0);
}

function evenTicks(low, high, most) {
  const least = (high - low) / most;
  const step = [1, 2, 5, 10].map((lead) => lead * 10 ** Math.floor(Math.log10(least))).find((s) => s >= least);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return count > 1 ? Array.from({ length: count }, (_, i) => (first + i) * step) : [low, high];
}

// With as many digits as it takes to tell the ticks apart, and their values.
function tickLabels(ticks) {
  const gap = Math.min(...ticks.slice(1).map((tick, i) => tick - ticks[i]));
  const isTrue = (digits) => ticks.every((tick) => Math.abs(tick.toPrecision(digits) - tick) <= gap / 100);
  const digits = [4, 6, 8, 10, 12].find(isTrue) ?? 15;
  return ticks.map((tick) => shortNumber(tick, digits).replace(/^-/, "−"));
}

function shortNumber(value, digits) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-4 || size >= 1e6) ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

// Six digits, or more on an axis so fine that six would not tell a value from its neighbours.
function axisNumber(axis, cell) {
  const index = indexAlong(axis, cell);
  const value = axis.values[index];
  const gaps = [index - 1, index + 1].map((other) => Math.abs(axis.values[other] - value) || Infinity);
  const needed = Math.ceil(Math.log10(Math.abs(value) / Math.min(...gaps))) + 2;
  return shortNumber(value, clamp(needed, 6, 17));
}
