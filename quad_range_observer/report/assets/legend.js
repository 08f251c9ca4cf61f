// A plot's legend, which gives the values at the selected moment and chooses the curves to show.

class Legend {
  constructor({ title, curves, limit, isolates }, view) {
    const groups = new Map();
    for (const curve of curves) {
      const key = curve.key ?? curve;
      groups.set(key, [...(groups.get(key) ?? []), curve]);
    }
    Object.assign(this, { view, isolates });
    this.entries = [...groups.values()].map((own) => this.makeEntry(own));
    const items = this.entries.map(({ item }) => item);
    if (limit) items.push(element("span", {}, legendKey("╌", COLOURS.muted), limit.label));
    this.caption = element("figcaption", { className: "legend" }, element("b", {}, title), ...items);
  }

  makeEntry(curves) {
    const [{ style, colour, label, line, words }] = curves;
    const output = element("output");
    output.style.width = `${line.decimals + (words ? 6 : 4.5)}ch`;
    if (style === "value") return { curves, output, item: element("span", {}, `${label}:`, output) };
    const key = legendKey(style === "band" ? "■" : "━", colour);
    const title = this.isolates ? "Show only this beacon, or all again" : "Hide or show this line";
    const entry = { curves, output, item: element("button", { title }, key, `${label}:`, output) };
    entry.item.addEventListener("click", (event) => this.choose(entry, this.isolates && !event.shiftKey));
    return entry;
  }

  get shown() {
    return this.entries.filter(({ curves }) => !curves[0].hidden);
  }

  choose(chosen, alone) {
    const { shown, entries } = this;
    const wasAlone = shown.length === 1 && shown[0] === chosen;
    for (const entry of entries) {
      const isChosen = entry === chosen;
      const visible = alone ? isChosen || wasAlone : shown.includes(entry) !== isChosen;
      for (const curve of entry.curves) curve.hidden = !visible;
      entry.item.setAttribute("aria-pressed", visible);
    }
    this.view.announce("span");
  }

  // Of a beacon's used and refused ranges, the nearest in time is shown.
  showMoment() {
    for (const { curves, output } of this.entries) {
      const samples = curves.map((curve) => ({ curve, ...curve.line.nearestSample(this.view.moment) }));
      const { curve, value, away } = samples.reduce((best, each) => (each.away <= best.away ? each : best));
      // Refused ranges may be far apart, so their own steps do not say what a gap is.
      const isNear = away <= Math.min(...curves.map(({ line }) => line.longestStep)) / 2;
      const isRefused = isNear && curve.style === "refused";
      output.className = isRefused ? "alert" : "";
      output.textContent = isNear ? formatted(value, curve) + (isRefused ? "×" : "") : "–";
    }
  }
}

function formatted(value, { line, none, words }) {
  if (words) return words[value];
  if (value === none) return "none";
  return value.toFixed(Math.abs(value) < 1000 ? line.decimals : 1).replace("-", "−");
}
