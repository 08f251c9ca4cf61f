// The path and the beacons, to scale, with a mark at the selected moment.

const MAP_MARGIN = { l: 46, r: 8, t: 8, b: 36 };
const MAP_SPANS = 1200;
const MAP_LAYERS = ["untrusted", "plan", "unaligned", "trusted", "wrong"];

class PathMap {
  constructor(run, lines, view) {
    Object.assign(this, { run, lines, view, axes: "xy" });
    this.graph = document.getElementById("map");
    this.makeLegend();
    document.getElementById("planes").hidden = !run.withHeight;
    const buttons = document.querySelectorAll("#planes button");
    for (const button of buttons) {
      button.addEventListener("click", () => {
        for (const each of buttons) each.setAttribute("aria-pressed", each === button);
        this.axes = button.dataset.axes;
        this.zoom(null);
      });
    }
    this.draw();
    onDrag(this.graph, ({ xaxis, yaxis }) => this.zoom([xaxis.range, yaxis.range]));
    onDoubleClick(this.graph, () => this.zoom(null));
    view.on("span", () => this.draw());
    view.on("moment", () => this.showMoment());
  }

  makeLegend() {
    const truth = this.run.aligned ? "aligned truth" : "truth";
    const ifAny = (kind, label) =>
      this.view.stretches.some((each) => each.kind === kind) ? [["━", COLOURS[kind], label]] : [];
    const keys = [
      ["━", COLOURS.trusted, "trusted"],
      ...ifAny("plan", "horizontal position only"),
      ...ifAny("unaligned", "position, but no heading"),
      ["━", COLOURS.untrusted, "not trusted"],
      ...ifAny("wrong", "trusted, but wrong"),
      ...(this.lines.distance ? [["━", COLOURS.truth, truth], ["+", COLOURS.ink, `${truth} now`]] : []),
      ["▲", COLOURS.blue, "beacon"],
      ...(this.run.beaconPaths.length ? [["┄", COLOURS.blue, "a moving beacon's path, to its end"]] : []),
    ];
    const entries = keys.map(([key, colour, label]) => element("span", {}, legendKey(key, colour), label));
    document.getElementById("map-legend").append(...entries);
  }

  zoom(ranges) {
    this.zoomed = ranges;
    requestAnimationFrame(() => this.draw());
  }

  linesOf(name) {
    return [...this.axes].map((axis) => this.lines[`${name}.${axis}`]);
  }

  // The path through the extremes of both axes, so that a spike on either shows.
  path(name, start, end, alsoAt = []) {
    const lines = this.linesOf(name);
    if (!lines[0]) return { times: [], x: [], y: [] };
    const extremes = lines.flatMap((line) => line.points(start, end, MAP_SPANS).x);
    const gap = Math.max(lines[0].longestStep, (3 * (end - start)) / MAP_SPANS);
    const times = [...new Set([...extremes, ...alsoAt])]
      .sort((a, b) => a - b)
      .flatMap((time, i, all) => (time - all[i - 1] > gap ? [(time + all[i - 1]) / 2, time] : [time]));
    const [x, y] = lines.map((line) => times.map((time) => line.interpolated(time)));
    return { times, x, y };
  }

  beacons() {
    return this.run.beacons.map(([name, place]) => {
      const [x, y] = [...this.axes].map((axis) => place["xyz".indexOf(axis)]);
      return { name, x, y };
    });
  }

  beaconPaths() {
    const along = (path, axis) => path.map((place) => place["xyz".indexOf(axis)]);
    return this.run.beaconPaths.map((path) => ({ x: along(path, this.axes[0]), y: along(path, this.axes[1]) }));
  }

  // Both ranges, widened until a metre is as long on one axis as on the other.
  ranges(whole, pixels) {
    const { view } = this;
    const truth = this.path("truth", 0, view.duration);
    const fitted = (axis) => {
      const path = view.valuesToFit({ x: whole.times, y: whole[axis] }, 0, view.duration);
      const beacons = [...this.beacons(), ...this.beaconPaths()].flatMap((beacon) => beacon[axis]);
      const all = [...path, ...truth[axis], ...beacons];
      return padded(extent(all.filter((value) => value !== null)), 1, 0.1);
    };
    const ranges = this.zoomed ?? [fitted("x"), fitted("y")];
    const scale = Math.max(...ranges.map(([low, high], i) => (high - low) / pixels[i]));
    return ranges.map((range, i) => padded(range, scale * pixels[i], 0));
  }

  traces(whole) {
    const { view } = this;
    const drawn = ({ x, y }, color, width) => ({ x, y, mode: "lines", line: { color, width } });
    const edges = view.stretches.flatMap(({ start, end }) => [start, end]);
    const shown = edges.filter((time) => view.start <= time && time <= view.end);
    const path = this.path("position", view.start, view.end, shown);
    const kinds = path.times.map((time) => view.stretchAt(time)?.kind ?? "trusted");
    // Each part reaches to the start of the next, so that the line is unbroken.
    const part = (kind) => ({
      x: path.x,
      y: path.y.map((y, i) => (kinds[i] === kind || kinds[i - 1] === kind ? y : null)),
    });
    const beacons = this.beacons();
    return [
      drawn(view.isWhole ? { x: [], y: [] } : whole, "#e4e8ed", 1),
      drawn(this.path("truth", view.start, view.end), COLOURS.truth, 4),
      ...MAP_LAYERS.map((kind) => drawn(part(kind), COLOURS[kind], 1.6)),
      {
        x: beacons.map(({ x }) => x),
        y: beacons.map(({ y }) => y),
        mode: "markers",
        marker: { symbol: "triangle-up", size: 11, color: COLOURS.blue },
      },
      ...this.beaconPaths().map((way) => ({ ...way, mode: "lines", line: { color: COLOURS.blue, width: 1, dash: "dot" } })),
    ];
  }

  draw() {
    const { clientWidth: width, clientHeight: height } = this.graph;
    const pixels = [width - MAP_MARGIN.l - MAP_MARGIN.r, height - MAP_MARGIN.t - MAP_MARGIN.b];
    const whole = this.path("position", 0, this.view.duration);
    const ranges = this.ranges(whole, pixels);
    this.toPixels = ({ x, y }) => [
      (pixels[0] * (x - ranges[0][0])) / (ranges[0][1] - ranges[0][0]),
      (pixels[1] * (ranges[1][1] - y)) / (ranges[1][1] - ranges[1][0]),
    ];
    this.pixels = pixels;
    const [xaxis, yaxis] = [...this.axes].map((axis, i) => ({
      ...AXIS,
      range: [...ranges[i]],
      exponentformat: "none",
      title: { text: `${axis} (m)`, standoff: 4, font: FONT },
    }));
    const annotations = beaconLabels(this.beacons(), this.toPixels, pixels);
    const layout = { width, height, margin: MAP_MARGIN, font: FONT, xaxis, yaxis, annotations };
    const plain = { showlegend: false, hovermode: false };
    Plotly.react(this.graph, this.traces(whole), { ...layout, ...plain }, PLOT_OPTIONS);
    this.showMoment();
  }

  // The marks are not Plotly's, which would draw the whole path again for each move.
  showMoment() {
    for (const name of ["position", "truth"]) {
      const mark = document.getElementById(`${name}-mark`);
      const [x, y] = this.linesOf(name).map((line) => line?.interpolated(this.view.moment) ?? null);
      mark.hidden = x === null || y === null;
      if (mark.hidden) continue;
      const place = this.toPixels({ x, y });
      const [left, top] = place.map((value, i) => clamp(value, 0, this.pixels[i]));
      mark.classList.toggle("outside", left !== place[0] || top !== place[1]);
      Object.assign(mark.style, { left: `${MAP_MARGIN.l + left}px`, top: `${MAP_MARGIN.t + top}px` });
    }
  }
}
