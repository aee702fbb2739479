// The words around the picture: heading, controls, legend, and what a cell holds.

function fillList(id, rows) {
  const entries = rows.flatMap(([name, text, title = ""]) => [
    element("dt", { title }, name),
    element("dd", { "data-name": name }, text),
  ]);
  byId(id).replaceChildren(...entries);
}

const swatch = (colour) => element("span", { class: "swatch", style: `background: ${colour}` });

function showHeading(map) {
  const sizes = map.axes.map((axis) => axis.name).join(map.isTable ? ", " : " × ");
  document.title = `${map.model}: ${map.file}`;
  byId("model").textContent = map.model;
  byId("subtitle").textContent = `${map.file} · ${map.points.toLocaleString("en")} points · ${sizes}`;
  byId("warnings").replaceChildren(...map.warnings.map((warning) => element("p", {}, warning)));
  byId("rounding").textContent = map.rounding;
  byId("hint").textContent = map.command.hint;
  byId("fixed-section").hidden = !map.fixed.length;
  fillList("fixed", map.fixed.map(([name, value]) => [name, shortNumber(value, 7), value]));
  fillList("facts", map.facts);
}

// Built once and then only updated, so that a control keeps the focus while it is in use.
function buildControls(map) {
  const options = (items) => items.map(({ name, meaning = "" }) => element("option", { value: name, title: meaning }, name));
  const axes = map.axes.filter((axis) => isChoosable(map, axis));
  byId("layer").append(...options([...map.layers.values()]));
  for (const side of ["x", "y"]) byId(side).append(...options(axes));
  return (map.isTable ? [] : axes).map((axis, number) => {
    const id = `slider-${number}`;
    const input = element("input", { id, type: "range", min: 0, max: axis.values.length - 1 });
    const output = element("output", { for: id });
    const band = element("canvas", { width: Math.min(axis.values.length, 1024), height: 1 });
    const row = element("div", { class: "slider" }, element("label", { for: id }, axis.name), output, input, band);
    byId("sliders").append(row);
    return { axis, row, input, output, band };
  });
}

function showControls(map, view, sliders) {
  byId("layer").value = view.layer.name;
  byId("y-choice").hidden = !view.y;
  for (const side of view.y ? ["x", "y"] : ["x"]) {
    byId(side).value = view[side].name;
    byId(`log-${side}`).checked = view.logs.has(view[side]);
    byId(`log-${side}`).disabled = view[side].range[0] <= 0;
  }
  const colours = map.regimes.map(({ colour }) => pixelOfHex(colour));
  for (const { axis, row, input, output, band } of sliders) {
    row.hidden = axis === view.x || axis === view.y;
    input.value = indexAlong(axis, view.cell);
    output.value = axisNumber(axis, view.cell);
    input.setAttribute("aria-valuetext", output.value);
    const cellAt = (i) => movedTo(axis, view.cell, Math.floor((i * axis.values.length) / band.width));
    paintRow(band, (i) => colours[map.regime[cellAt(i)]]);
  }
  byId("held").hidden = sliders.every(({ row }) => row.hidden);
  byId("fit-choice").hidden = byId("held").hidden || !view.layer.digits || view.layer.name.startsWith("basin_");
  byId("fit").checked = view.fitsSlice;
}

function paintRow(canvas, pixelAt) {
  const pixels = new Uint32Array(canvas.width).map((_, i) => pixelAt(i));
  canvas.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(pixels.buffer), canvas.width), 0, 0);
}

function showLegend(layer, cells, colouring) {
  const counts = colouring.keys.map(() => 0);
  for (const cell of cells) {
    const key = colouring.keyOf(cell);
    if (key >= 0) counts[key]++;
  }
  const entries = colouring.keys.flatMap(({ name, pixel }, key) => {
    const share = element("span", { class: "quiet" }, counts[key].toLocaleString("en"));
    const title = `${counts[key]} of the ${cells.length} points on show`;
    return counts[key] ? [element("span", { title }, swatch(cssOf(pixel)), name, share)] : [];
  });
  byId("legend").replaceChildren(...(colouring.scale ? [colourBar(layer, colouring)] : []), ...entries);
}

function colourBar(layer, { ramp, scale }) {
  const canvas = element("canvas", { width: ramp.length, height: 1 });
  paintRow(canvas, (i) => ramp[i]);
  const ticks = labelledTicks(scale, 6).flatMap(([place, label]) => {
    const x = `${100 * place}%`;
    return [element("line", { x1: x, x2: x, y1: 0, y2: 4 }), element("text", { x, y: 17, "text-anchor": "middle" }, label)];
  });
  return element("div", { class: "bar" }, element("p", { class: "quiet" }, layer.meaning), canvas, element("svg", {}, ...ticks));
}

function showCell(map, cell, title) {
  const regime = map.regimes[map.regime[cell]];
  const reason = map.reasons[map.layers.get("reason").values[cell]];
  byId("cell-title").textContent = title;
  byId("regime").replaceChildren(swatch(regime.colour), regime.name);
  byId("meaning").textContent = regime.meaning + (reason.meaning && ` ${reason.meaning} (${reason.name}).`);
  const place = map.axes.map((axis) => [axis.name, axisNumber(axis, cell), valueAlong(axis, cell)]);
  fillList("place", map.isTable ? [["point", String(map.rows[cell]), "counted from 0"], ...place] : place);
  const layers = [...map.layers.values()].filter(({ name }) => name !== "regime" && name !== "reason");
  const textOf = ({ values, digits }) =>
    map.regime[cell] === PENDING || Number.isNaN(values[cell]) ? "–" : shortNumber(values[cell], digits ?? 3);
  fillList("values", layers.map((layer) => [layer.name, textOf(layer), layer.meaning]));
}

// JavaScript prints the fewest digits that give back the very same double.
function showCommand(map, cell) {
  const { start, keys, end } = map.command;
  const values = map.axes.map((axis) => keys[axis.name] + valueAlong(axis, cell));
  byId("command").textContent = start + values.join("") + end;
  byId("copy").textContent = "Copy";
}

async function copyCommand() {
  getSelection().selectAllChildren(byId("command")); // where the clipboard is closed to pages, Ctrl+C then works
  try {
    await navigator.clipboard.writeText(byId("command").textContent);
    byId("copy").textContent = "Copied";
  } catch {
    byId("copy").textContent = "Selected";
  }
}
