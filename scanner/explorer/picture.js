// The picture: cells or dots on a canvas, in a frame with ticks. Places run from 0 to 1, upwards.

const MARGIN = { left: 74, right: 18, top: 8, bottom: 46 };
const DOT_MARGINS = [0.03, 0.03];
const STRIP_HEIGHT = 140;

const byId = (id) => document.getElementById(id);

// Text from the map enters the page only as text nodes, through here or `textContent`.
function element(tag, attributes = {}, ...children) {
  const isSvg = ["svg", "line", "rect", "text"].includes(tag);
  const node = isSvg ? document.createElementNS(byId("frame").namespaceURI, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Returns how to find the cell at a place, and the outline of a cell.
function drawPicture(map, view, cells, colouring) {
  // With one axis, a layer of numbers is drawn as heights over the regimes.
  const heights = !view.y && colouring.scale ? makeScale(colouring.kind, colouring.range, DOT_MARGINS) : null;
  const box = placeCanvas(Boolean(view.y || heights));
  const scaleOf = (axis) => {
    const kind = view.logs.has(axis) ? "log" : "linear";
    return map.isTable ? makeScale(kind, axis.range, DOT_MARGINS) : gridScale(kind, axis);
  };
  const across = scaleOf(view.x);
  const up = view.y ? scaleOf(view.y) : heights;
  const placeOf = (cell) => [
    across.place(valueAlong(view.x, cell)),
    up ? up.place(view.y ? valueAlong(view.y, cell) : view.layer.values[cell]) : 0.5,
  ];
  drawFrame(box, across, view.x.name, up, view.y?.name ?? view.layer.name);
  const fill = heights ? colouringOf(map, map.layers.get("regime")) : colouring;
  const shown = { box, colouring: fill };
  if (map.isTable) {
    drawDots(cells, placeOf, (cell) => cssOf(fill.pixelAt(cell)));
    return { ...shown, ...dotGeometry(box, cells, placeOf) };
  }
  const geometry = drawCells(view, across.edges, view.y ? up.edges : [0, 1], cells[0], fill);
  if (heights) drawDots(cells, placeOf, () => "#1d2733", 3);
  return { ...shown, ...geometry };
}

function placeCanvas(isTall) {
  const { clientWidth, clientHeight } = byId("picture");
  const room = Math.max(clientHeight - MARGIN.top - MARGIN.bottom, 1);
  const height = isTall ? room : Math.min(room, STRIP_HEIGHT);
  const width = Math.max(clientWidth - MARGIN.left - MARGIN.right, 1);
  const box = { left: MARGIN.left, top: MARGIN.top + ((room - height) >> 1), width, height };
  const canvas = byId("cells");
  setBox(canvas, box);
  canvas.width = Math.ceil(width * devicePixelRatio);
  canvas.height = Math.ceil(height * devicePixelRatio);
  return box;
}

function setBox(node, box) {
  for (const [side, pixels] of Object.entries(box)) node.style[side] = `${pixels}px`;
}

function drawCells({ x, y }, xEdges, yEdges, corner, colouring) {
  const canvas = byId("cells");
  const { width, height } = canvas;
  const columns = cellsUnder(xEdges, width);
  const rows = cellsUnder(yEdges, height).reverse();
  const cellAtPixel = (left, top) => corner + columns[left] * x.stride + rows[top] * (y?.stride ?? 0);
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  for (let top = 0; top < height; top++) {
    const start = top * width;
    if (rows[top] === rows[top - 1]) pixels.copyWithin(start, start - width, start);
    else for (let left = 0; left < width; left++) pixels[start + left] = colouring.pixelAt(cellAtPixel(left, top));
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  const pixel = (share, count) => clamp(Math.floor(share * count), 0, count - 1);
  return {
    cellAt: (across, up) => cellAtPixel(pixel(across, width), pixel(1 - up, height)),
    outline: (cell) => {
      const [column, row] = [indexAlong(x, cell), y ? indexAlong(y, cell) : 0];
      return [xEdges[column], xEdges[column + 1], yEdges[row], yEdges[row + 1]];
    },
  };
}

function drawDots(cells, placeOf, colourOf, largest = 6) {
  const canvas = byId("cells");
  const context = canvas.getContext("2d");
  const radius = clamp(170 / Math.sqrt(cells.length), 1.2, largest) * devicePixelRatio;
  const areLarge = cells.length <= 5000;
  context.strokeStyle = "#0006"; // pale dots need a rim on white
  for (const cell of cells) {
    const [across, up] = placeOf(cell);
    const [left, top] = [across * canvas.width, (1 - up) * canvas.height];
    context.fillStyle = colourOf(cell);
    if (areLarge) {
      context.beginPath();
      context.arc(left, top, radius, 0, 2 * Math.PI);
      context.fill();
      context.stroke();
    } else {
      context.fillRect(left - radius, top - radius, 2 * radius, 2 * radius);
    }
  }
}

function dotGeometry(box, cells, placeOf) {
  const places = Array.from(cells, placeOf);
  const cellAt = (across, up) => {
    let [nearest, least] = [null, Infinity];
    places.forEach(([x, y], cell) => {
      const distance = ((x - across) * box.width) ** 2 + ((y - up) * box.height) ** 2;
      if (distance <= least) [nearest, least] = [cell, distance]; // of equals, the one drawn on top
    });
    return nearest;
  };
  const outline = (cell) => {
    const [[x, y], dx, dy] = [places[cell], 8 / box.width, 8 / box.height];
    return [x - dx, x + dx, y - dy, y + dy];
  };
  return { cellAt, outline };
}

function drawFrame({ left, top, width, height }, across, xName, up, yName) {
  const bottom = top + height;
  const text = (x, y, anchor, words, more) => element("text", { x, y, "text-anchor": anchor, ...more }, words);
  const parts = [
    element("rect", { x: left - 0.5, y: top - 0.5, width: width + 1, height: height + 1 }),
    text(left + width / 2, bottom + 41, "middle", xName, { class: "title" }),
  ];
  for (const [place, label] of labelledTicks(across, width / 70)) {
    const x = left + place * width;
    parts.push(element("line", { x1: x, x2: x, y1: bottom, y2: bottom + 5 }), text(x, bottom + 20, "middle", label));
  }
  for (const [place, label] of up ? labelledTicks(up, height / 50) : []) {
    const y = bottom - place * height;
    parts.push(element("line", { x1: left - 5, x2: left, y1: y, y2: y }), text(left - 9, y + 4, "end", label));
  }
  if (up) parts.push(text(-top - height / 2, 12, "middle", yName, { class: "title", transform: "rotate(-90)" }));
  byId("frame").replaceChildren(...parts);
}

function labelledTicks(scale, most) {
  const ticks = scale.ticks(most);
  return tickLabels(ticks).map((label, i) => [scale.place(ticks[i]), label]);
}

function placeMarker(marker, { box, outline }, cell) {
  const [x0, x1, y0, y1] = cell === null ? [] : outline(cell);
  marker.hidden = !Number.isFinite(y0);
  setBox(marker, {
    left: box.left + ((x0 + x1) / 2) * box.width,
    top: box.top + (1 - (y0 + y1) / 2) * box.height,
    width: (x1 - x0) * box.width + 2,
    height: (y1 - y0) * box.height + 2,
  });
}
