// What the time plots and the map have in common.

const pageColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const COLOURS = {
  trusted: pageColour("--trusted"),
  untrusted: pageColour("--untrusted"),
  plan: pageColour("--plan"),
  unaligned: pageColour("--unaligned"),
  wrong: pageColour("--wrong"),
  missing: pageColour("--missing"),
  ink: "#1f2933",
  muted: "#52606d",
  truth: "#b6bfc9",
  band: "#8fb4dd",
  blue: "#2563a8",
};
const FONT = { family: "system-ui, sans-serif", size: 11, color: COLOURS.muted };
const AXIS = { gridcolor: "#e8ecf0", linecolor: "#b6bfc9", showline: true, zeroline: false };
const PLOT_OPTIONS = {
  displayModeBar: false,
  doubleClick: false,
  showTips: false,
  showAxisDragHandles: false,
};

// Strings among the children become text, never markup.
function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

function legendKey(symbol, colour) {
  const key = element("i", {}, symbol);
  key.style.color = colour;
  return key;
}

// Plotly would take every touch for a zoom, and the page could not be scrolled.
function leaveTouchToThePage(container) {
  const options = { capture: true, passive: true };
  container.addEventListener("touchstart", (event) => event.stopPropagation(), options);
}

function extent(values) {
  return values.reduce(
    ([low, high], value) => [Math.min(low, value), Math.max(high, value)],
    [Infinity, -Infinity],
  );
}

// With a margin, and at least so wide.
function padded([low, high], least, margin) {
  if (low > high) return [-least / 2, least / 2];
  const half = Math.max(high - low, least) * (0.5 + margin);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

// Plotly reads tags, entities and TeX in its labels.
function plainText(text) {
  return text.replace(/[&<>$]/g, (character) => `&#${character.charCodeAt(0)};`);
}

// Plotly also reports an empty change after a double-click.
function onDrag(graph, action) {
  graph.on("plotly_relayout", (change) => Object.keys(change).length && action(graph.layout));
}

// Plotly covers the page while a button is down, so that no dblclick event arrives.
function onDoubleClick(target, action) {
  target.addEventListener("mousedown", (event) => event.detail === 2 && action(), { capture: true });
}
