// The controls above the plots, the strip of the whole run, and the links from the table.

const GO_TO_WIDTH_S = 10;

function connectToolbar(view) {
  const byId = (id) => document.getElementById(id);
  const onClick = (id, action) => byId(id).addEventListener("click", action);
  const pan = (share) => view.show(view.start + share * view.width, view.end + share * view.width);
  const goTo = (time) => view.showAround(time, Math.min(view.width, GO_TO_WIDTH_S));

  onClick("earlier", () => pan(-0.5));
  onClick("later", () => pan(0.5));
  onClick("zoom-in", () => view.showAround(view.moment, view.width / 2));
  onClick("zoom-out", () => view.show(view.start - view.width / 2, view.end + view.width / 2));
  onClick("whole", () => view.show(0, view.duration));
  onClick("fit-all", (event) => {
    view.fitAll = event.target.checked;
    view.announce("span");
  });
  onClick("overview", (event) => {
    const { left, width } = byId("overview").getBoundingClientRect();
    const time = (view.duration * (event.clientX - left)) / width;
    if (view.isWhole) goTo(time);
    else view.showAround(time, view.width);
  });
  byId("go").addEventListener("submit", (event) => {
    event.preventDefault();
    goTo(event.target.elements[0].valueAsNumber);
  });
  for (const button of document.querySelectorAll("button[data-start]")) {
    button.addEventListener("click", () => {
      const [start, end] = [Number(button.dataset.start), Number(button.dataset.end)];
      const margin = Math.max(2, 0.25 * (end - start));
      view.show(Math.max(start - margin, 0), Math.min(end + margin, view.duration));
      view.select((start + end) / 2);
      byId("plots").scrollIntoView();
    });
  }

  const place = (box, { start, end }) => {
    box.style.left = `${(100 * start) / view.duration}%`;
    box.style.width = `${(100 * (end - start)) / view.duration}%`;
    return box;
  };
  for (const stretch of view.stretches) {
    byId("overview").append(place(element("div", { className: stretch.kind, title: stretch.reason }), stretch));
  }
  view.on("span", () => {
    place(byId("window"), view).hidden = view.isWhole;
  });
  view.on("moment", () => {
    const { kind, reason } = view.stretchAt(view.moment) ?? { kind: "trusted", reason: "trusted" };
    const words = kind === "untrusted" ? `not trusted: ${reason}` : reason;
    byId("moment").replaceChildren(
      element("b", {}, `${view.moment.toFixed(2)} s`),
      element("span", { className: `state ${kind}` }, words),
    );
  });
}
