// Ties the controls, the pointer, the keyboard and the URL to the view.

const URL_DELAY = 120; // ms; browsers stop a page that rewrites its URL at every step of a slider
const ARROWS = { ArrowLeft: ["x", -1], ArrowRight: ["x", 1], ArrowDown: ["y", -1], ArrowUp: ["y", 1] };

class Explorer {
  constructor(map) {
    this.map = map;
    this.view = viewFromUrl(map);
    showHeading(map);
    this.sliders = buildControls(map);
    document.querySelector("main").hidden = false;
    this.draw();
    this.listenToControls();
    this.listenToPicture();
    new ResizeObserver(() => this.drawSlice()).observe(byId("picture"));
    addEventListener("hashchange", () => {
      this.view = viewFromUrl(map);
      this.draw();
    });
  }

  draw() {
    this.showSelection();
    this.drawSlice();
  }

  drawSlice() {
    const { map, view } = this;
    const cells = cellsOnShow(map, view);
    const sliceRange = () => rangeOf(new Float64Array(cells).map((cell) => view.layer.values[cell]));
    const colouring = colouringOf(map, view.layer, view.fitsSlice ? sliceRange() : view.layer.range);
    this.picture = drawPicture(map, view, cells, colouring);
    showLegend(view.layer, cells, this.picture.colouring);
    this.point(null);
  }

  showSelection() {
    showControls(this.map, this.view, this.sliders);
    showCommand(this.map, this.view.cell);
  }

  point(cell) {
    const { map, view, picture } = this;
    const isElsewhere = cell !== null && cell !== view.cell;
    placeMarker(byId("selected"), picture, view.cell);
    placeMarker(byId("pointed"), picture, isElsewhere ? cell : null);
    showCell(map, cell ?? view.cell, isElsewhere ? "Under the pointer" : "Selected");
  }

  select(cell) {
    this.view.cell = cell;
    this.showSelection();
    this.point(null);
    this.remember();
  }

  remember() {
    clearTimeout(this.urlTimer);
    this.urlTimer = setTimeout(() => history.replaceState(null, "", urlOfView(this.map, this.view)), URL_DELAY);
  }

  listenToControls() {
    const on = (control, change) =>
      control.addEventListener("input", () => {
        change(this.view, control);
        this.draw();
        this.remember();
      });
    on(byId("layer"), (view, { value }) => (view.layer = this.map.layers.get(value)));
    on(byId("fit"), (view, { checked }) => (view.fitsSlice = checked));
    for (const side of ["x", "y"]) {
      on(byId(side), (view, { value }) => chooseAxis(view, side, this.map.axes.find(({ name }) => name === value)));
      on(byId(`log-${side}`), (view, { checked }) => view.logs[checked ? "add" : "delete"](view[side]));
    }
    for (const { axis, input } of this.sliders) {
      on(input, (view) => (view.cell = movedTo(axis, view.cell, input.valueAsNumber)));
    }
    byId("copy").addEventListener("click", copyCommand);
  }

  listenToPicture() {
    const canvas = byId("cells");
    const cellUnder = ({ clientX, clientY }) => {
      const { left, bottom, width, height } = canvas.getBoundingClientRect();
      return this.picture.cellAt((clientX - left) / width, (bottom - clientY) / height);
    };
    // Pointer events throughout: a click rounds its position, and might pick the cell next to the one on show.
    canvas.addEventListener("pointermove", (event) => this.point(cellUnder(event)));
    canvas.addEventListener("pointerleave", () => this.point(null));
    canvas.addEventListener("pointerup", (event) => this.select(cellUnder(event) ?? this.view.cell));
    byId("picture").addEventListener("keydown", (event) => {
      if (event.key === "Enter") copyCommand();
      if (!(event.key in ARROWS) || event.altKey || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      const [side, direction] = ARROWS[event.key];
      this.step(this.view[side], direction * (event.shiftKey ? 10 : 1));
    });
  }

  step(axis, steps) {
    if (!axis) return;
    const { cell } = this.view;
    if (!this.map.isTable) return this.select(movedTo(axis, cell, indexAlong(axis, cell) + steps));
    axis.rising ??= cellsOnShow(this.map, this.view).sort((a, b) => axis.values[a] - axis.values[b]);
    this.select(axis.rising[clamp(axis.rising.indexOf(cell) + steps, 0, axis.rising.length - 1)]);
  }
}

unpackMap(JSON.parse(byId("content").textContent))
  .then((map) => new Explorer(map))
  .catch((error) => {
    byId("warnings").append(element("p", {}, `The map cannot be shown; this page needs a browser of 2023 or later. ${error}`));
    throw error;
  });
