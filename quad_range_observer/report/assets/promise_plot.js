// A lane for each promise, filled where it is given, and red where the truth shows it broken.

class PromisePlot extends TimePlot {
  range() {
    return [this.curves.length - 0.5, -0.5];
  }

  scale(range) {
    const ticktext = this.curves.map(({ tick }) => tick);
    return { range, tickvals: [...ticktext.keys()], ticktext, showgrid: false };
  }

  // From each sample to the next, with equal neighbours joined.
  bars({ line }) {
    const { x, y } = line.points(this.view.start, this.view.end, this.pixels);
    const bars = [];
    y.forEach((value, i) => {
      if (value === null) return;
      const end = (y[i + 1] ?? null) === null ? x[i] : x[i + 1];
      if (value === y[i - 1]) bars.at(-1).end = end;
      else bars.push({ start: x[i], end, value });
    });
    return bars;
  }

  shapes() {
    const { view } = this;
    const least = (2 * view.width) / this.pixels;
    const paths = ["", "", ""];
    this.curves.forEach((curve, lane) => {
      const [top, bottom] = [lane - 0.35, lane + 0.35];
      for (const { start, end, value } of this.bars(curve)) {
        const from = Math.max(start, view.start - view.width).toFixed(4);
        const to = Math.min(Math.max(end, start + least), view.end + view.width).toFixed(4);
        paths[value] += `M${from},${top}L${to},${top}L${to},${bottom}L${from},${bottom}Z`;
      }
    });
    return [AXIS.gridcolor, COLOURS.trusted, COLOURS.wrong]
      .map((fillcolor, value) => ({ type: "path", path: paths[value], fillcolor, line: { width: 0 } }))
      .filter(({ path }) => path);
  }
}
