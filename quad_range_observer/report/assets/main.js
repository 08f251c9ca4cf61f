// Builds the plots once the page has loaded.

async function buildPlots() {
  const run = JSON.parse(document.getElementById("data").textContent);
  const [lines] = await Promise.all([unpackLines(run), loadLibrary(run.library)]);
  const section = document.getElementById("plots");
  const column = document.getElementById("time-plots");
  document.getElementById("no-plots").remove();
  section.hidden = false;
  leaveTouchToThePage(section);

  const view = new View(run);
  for (const { heading, note, plots, sharedScale } of describePanels(run, lines)) {
    column.append(element("h2", {}, heading), element("p", { className: "note" }, note));
    const made = [];
    for (const plot of plots) {
      made.push(new (plot.lanes ? PromisePlot : TimePlot)(plot, view, sharedScale ? made : undefined));
    }
    column.append(...made.map(({ figure }) => figure));
  }
  new PathMap(run, lines, view);
  connectToolbar(view);
  // This also runs once at the start.
  new ResizeObserver(() => view.show(view.start, view.end)).observe(section);
}

buildPlots();
