// One plot against time, with a legend that gives the values at the selected moment.

const MARGIN = { l: 46, r: 8, t: 4, b: 20 };
// As multiples of the plot's limit. A logarithmic axis has room for untrusted values too.
const LOG_FLOOR = 0.003;
const LOG_UNTRUSTED = 30;
// Beyond this share of a beacon's ranges, the refused ones are no mere outliers.
const OUTLIER_SHARE = 0.1;

class TimePlot {
  // `peers` lists the plots that share this one's scale, itself included.
  constructor(description, view, peers) {
    Object.assign(this, { height: 120 }, description);
    this.view = view;
    this.peers = peers ?? [this];
    this.graph = element("div", { className: "plot" });
    this.cursor = element("div", { className: "cursor" });
    Object.assign(this.cursor.style, { top: `${MARGIN.t}px`, bottom: `${MARGIN.b}px` });
    this.frame = element("div", { className: "frame" }, this.graph, this.cursor);
    this.frame.style.height = `${this.height}px`;
    this.legend = new Legend(this, view);
    this.figure = element("figure", {}, this.legend.caption, this.frame);
    this.listen();
  }

  listen() {
    const { view } = this;
    const point = (event) => {
      const pixels = event.clientX - this.frame.getBoundingClientRect().left - MARGIN.l;
      view.select(view.start + (view.width * pixels) / this.pixels);
    };
    this.frame.addEventListener("pointermove", point);
    this.frame.addEventListener("pointerdown", point);
    onDoubleClick(this.frame, () => view.show(0, view.duration));
    view.on("span", () => this.refresh());
    view.on("moment", () => this.showMoment());
    // Only plots near the screen are drawn, which keeps a zoom quick.
    const notice = (entries) => {
      this.isNear = entries.at(-1).isIntersecting;
      if (this.isNear && !this.isCurrent) this.draw();
    };
    new IntersectionObserver(notice, { rootMargin: "200px" }).observe(this.frame);
    addEventListener("beforeprint", () => this.draw());
  }

  get pixels() {
    return Math.max(this.frame.clientWidth - MARGIN.l - MARGIN.r, 1);
  }

  refresh() {
    this.isCurrent = false;
    if (this.isNear) this.draw();
  }

  // The curves in view, at the detail that the screen can show, and the extent of their values.
  visible() {
    const { view, pixels } = this;
    const shown = this.curves.filter(({ hidden, style }) => !hidden && style !== "value");
    const state = [view.start, view.end, view.fitAll, pixels, shown.map(({ label }) => label)].join();
    if (this.cache?.state !== state) {
      const curves = shown.map((curve) => {
        const spans = curve.style === "refused" ? pixels / 5 : pixels;
        return { ...curve, ...curve.line.points(view.start, view.end, spans, curve.isAngle) };
      });
      const fitted = (curve) => (curve.style === "refused" ? [] : this.toFit(curve).filter((y) => y !== curve.none));
      const refused = curves.filter(({ style }) => style === "refused").flatMap((curve) => this.refusedToFit(curve));
      this.cache = { state, curves, extent: extent(curves.flatMap(fitted)), refused };
    }
    return this.cache;
  }

  // The values of a curve that the axis must hold.
  toFit(curve) {
    const { view } = this;
    const inView = (y, i) => y !== null && curve.x[i] >= view.start && curve.x[i] <= view.end;
    const all = curve.y.filter(inView);
    if (view.fitAll || curve.measured) return all;
    const values = view.valuesToFit(curve);
    if (this.log) return values.concat(all.filter((y) => y < LOG_UNTRUSTED * this.limit.value));
    if (!curve.share) return values;
    const sizes = values.map(Math.abs).sort((a, b) => a - b);
    return sizes.slice(0, Math.ceil(curve.share * sizes.length));
  }

  // Outliers would flatten the whole run, so they count only once the user looks closer.
  refusedToFit({ line, key }) {
    const { view } = this;
    const refused = [...line.valuesBetween(view.start, view.end)];
    const isolated = this.isolates && this.legend.shown.length === 1;
    if (view.fitAll || !view.isWhole || isolated) return extent(refused);
    const used = this.curves.find((curve) => curve.key === key && curve.style !== "refused");
    if (refused.length < OUTLIER_SHARE * (used?.line.values.length ?? 0)) return [];
    refused.sort((a, b) => Math.abs(a) - Math.abs(b));
    return extent(refused.slice(0, Math.ceil((1 - OUTLIER_SHARE) * refused.length)));
  }

  // One beacon's refused ranges do not widen the scale of its peers.
  range() {
    const shared = this.peers.flatMap((plot) => plot.visible().extent);
    const [low, high] = extent([...shared, ...this.visible().refused].filter(isFinite));
    const furthest = Math.max(-low, high);
    if (!this.log) return padded(this.centred ? [-furthest, furthest] : [low, high], this.least, 0.08);
    const { value } = this.limit;
    return [clamp(low, LOG_FLOOR * value, value / 5) / 1.2, 1.5 * Math.max(high, value)];
  }

  scale(range) {
    return this.log ? logScale(range) : { range, nticks: this.height / 24, exponentformat: "none" };
  }

  traces(curve, [low, high]) {
    const { x, colour, style } = curve;
    // Far values are brought near, since browsers draw huge coordinates badly.
    const reach = 50 * (high - low);
    const least = this.log ? LOG_FLOOR * this.limit.value : low - reach;
    const y = curve.y.map((value) => (value === null ? null : clamp(value, least, high + reach)));
    if (style === "refused") {
      const edge = (6 * (high - low)) / (this.height - MARGIN.t - MARGIN.b);
      const symbol = y.map((v) => (v > high ? "triangle-up" : v < low ? "triangle-down" : "x-thin"));
      const marker = { symbol, size: 7, color: colour, line: { color: colour, width: 1.5 } };
      const inside = y.map((v) => (v === null ? null : v > high ? high - edge : v < low ? low + edge : v));
      return [{ x, y: inside, mode: "markers", marker, name: "refused" }];
    }
    if (style === "band") {
      const edge = { color: colour, width: 1 };
      return [{ ...outline(x, y), mode: "lines", line: edge, fill: "toself", fillcolor: `${colour}38` }];
    }
    const line = { color: colour, width: style === "truth" ? 3.5 : 1.3, simplify: false };
    if (x.length < this.pixels / 8 && style !== "truth") {
      return [{ x, y, mode: "lines+markers", line, marker: { size: 4 } }];
    }
    // A sample between two gaps draws no line.
    const isAlone = (_, i) => y[i] !== null && (y[i - 1] ?? y[i + 1] ?? null) === null;
    const dots = { x: x.filter(isAlone), y: y.filter(isAlone), marker: { size: 3, color: colour } };
    return [{ x, y, mode: "lines", line }, ...(dots.x.length ? [{ ...dots, mode: "markers" }] : [])];
  }

  shapes() {
    const { view } = this;
    const least = (2 * view.width) / this.pixels;
    const paths = {};
    for (const { start, end, kind } of view.stretches) {
      if (end < view.start || start > view.end) continue;
      const from = Math.max(start, view.start - view.width).toFixed(4);
      const to = Math.min(Math.max(end, start + least), view.end + view.width).toFixed(4);
      paths[kind] = `${paths[kind] ?? ""}M${from},0L${to},0L${to},1L${from},1Z`;
    }
    const shapes = Object.entries(paths).map(([kind, path]) => ({
      type: "path", path, yref: "paper", layer: "below", fillcolor: `${COLOURS[kind]}38`,
      line: { width: 1, color: `${COLOURS[kind]}70` },
    }));
    if (this.limit) {
      const { value } = this.limit;
      const line = { color: COLOURS.muted, width: 1, dash: "dash" };
      shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value, line });
    }
    return shapes;
  }

  // Each reason is written into its stretch, if there is room.
  reasons() {
    const { view } = this;
    return view.stretches.flatMap(({ start, end, reason }) => {
      const [from, to] = [Math.max(start, view.start), Math.min(end, view.end)];
      if ((this.pixels * (to - from)) / view.width < 6.5 * reason.length) return [];
      const place = { x: (from + to) / 2, xanchor: "center", y: 0, yref: "paper", yanchor: "bottom" };
      return [{ ...place, text: plainText(reason), showarrow: false, bgcolor: "#ffffffc0" }];
    });
  }

  draw() {
    const { view, graph } = this;
    const range = this.range();
    const depth = ({ style }) => ["band", "truth", undefined, "refused"].indexOf(style);
    const curves = [...this.visible().curves].sort((a, b) => depth(a) - depth(b));
    const isFirst = !graph.data;
    const layout = {
      width: this.frame.clientWidth,
      height: this.height,
      margin: MARGIN,
      font: FONT,
      showlegend: false,
      hovermode: false,
      shapes: this.shapes(),
      annotations: this.namesReasons ? this.reasons() : [],
      xaxis: { ...AXIS, range: [view.start, view.end], ticksuffix: " s", exponentformat: "none" },
      yaxis: { ...AXIS, ...this.scale(range), fixedrange: true },
    };
    Plotly.react(graph, curves.flatMap((curve) => this.traces(curve, range)), layout, PLOT_OPTIONS);
    this.isCurrent = true;
    if (isFirst) onDrag(graph, ({ xaxis }) => view.show(...xaxis.range));
  }

  showMoment() {
    const { view, pixels } = this;
    this.cursor.style.left = `${MARGIN.l + (pixels * (view.moment - view.start)) / view.width}px`;
    this.legend.showMoment();
  }
}

function logScale(range) {
  const [low, high] = range.map(Math.log10);
  const tickvals = [];
  for (let power = Math.floor(low); power <= high; power += high - low > 6 ? 2 : 1) {
    for (const digit of high - low < 2 ? [1, 3] : [1]) tickvals.push(Number(`${digit}e${power}`));
  }
  return { type: "log", range: [low, high], tickvals, ticktext: tickvals.map(String) };
}

// Closed shapes from minus to plus the values, one between each two gaps.
function outline(times, values) {
  const x = [];
  const y = [];
  for (let first = 0, i = 0; i <= times.length; i++) {
    if (i < times.length && values[i] !== null) continue;
    const [part, heights] = [times.slice(first, i), values.slice(first, i)];
    x.push(...part, ...part.reverse(), null);
    y.push(...heights, ...heights.reverse().map((height) => -height), null);
    first = i + 1;
  }
  return { x, y };
}
