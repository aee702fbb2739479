// What is on show, and its form in the URL. The selected cell also says where the other axes are held.

const isChoosable = (map, axis) => axis.range[0] < axis.range[1] || axis.name === map.x;

// Whatever the URL lacks or gets wrong takes its default, so that a link outlives changes to the map.
function viewFromUrl(map) {
  const query = new URLSearchParams(location.hash.slice(1));
  const named = (name) => map.axes.find((axis) => axis.name === name && isChoosable(map, axis));
  const x = named(query.get("x")) ?? named(map.x);
  const y = [query.get("y"), map.y, map.x].map(named).find((axis) => axis && axis !== x) ?? null;
  const logs = map.axes.filter((axis) => {
    const scale = query.get(`scale.${axis.name}`);
    return axis.range[0] > 0 && (scale ? scale === "log" : axis.isLog);
  });
  let cell = 0;
  if (map.isTable) {
    cell = nearestIndex(map.rows, parseFloat(query.get("point")), 0);
  } else {
    for (const axis of map.axes) {
      const wanted = parseFloat(query.get(`at.${axis.name}`));
      cell = movedTo(axis, cell, nearestIndex(axis.values, wanted, axis.values.length >> 1));
    }
  }
  const layer = map.layers.get(query.get("layer")) ?? map.layers.get("regime");
  return { x, y, layer, cell, logs: new Set(logs), fitsSlice: query.has("fit") };
}

function urlOfView(map, view) {
  const query = new URLSearchParams({ layer: view.layer.name, x: view.x.name });
  if (view.y) query.set("y", view.y.name);
  if (map.isTable) query.set("point", map.rows[view.cell]);
  for (const axis of map.axes) {
    if (!map.isTable) query.set(`at.${axis.name}`, valueAlong(axis, view.cell));
    if (view.logs.has(axis) !== axis.isLog) query.set(`scale.${axis.name}`, axis.isLog ? "linear" : "log");
  }
  if (view.fitsSlice) query.set("fit", "slice");
  return `#${query}`;
}

function nearestIndex(values, wanted, otherwise) {
  const distance = (index) => Math.abs(values[index] - wanted);
  return values.reduce((best, _, index) => (distance(index) < distance(best) ? index : best), otherwise);
}

function chooseAxis(view, side, axis) {
  const otherSide = side === "x" ? "y" : "x";
  if (view[otherSide] === axis) view[otherSide] = view[side];
  view[side] = axis;
}

function cellsOnShow(map, view) {
  if (map.isTable) return new Int32Array(map.rows.length).map((_, row) => row);
  const { x, y } = view;
  const corner = movedTo(x, y ? movedTo(y, view.cell, 0) : view.cell, 0);
  const columns = x.values.length;
  const cells = new Int32Array(columns * (y?.values.length ?? 1));
  return cells.map((_, i) => corner + (i % columns) * x.stride + Math.floor(i / columns) * (y?.stride ?? 0));
}
