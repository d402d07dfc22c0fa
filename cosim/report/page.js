// Draws a page's figures, keeps those over time on the same window, and follows the cell picked in a heat map.

const report = JSON.parse(document.getElementById("figures").textContent);
const clock = report.clock, figureOf = place => report.figures[place.dataset.figure];
const places = [...document.querySelectorAll(".plot")];
const ofKind = kind => places.filter(place => figureOf(place).kind === kind);
const DAY_S = 86400;
let shown = [0, clock?.slots], cell;

async function paint(place) {
  const figure = figureOf(place), first = Number(place.dataset.first ?? 0), isNew = !place.data;
  const chart = await CHARTS[figure.kind](figure, place.clientWidth, {clock, shown, first, cell});
  Object.assign(place.style, {height: `${Math.round(chart.height)}px`}, chart.style);
  const layout = {...sharedLayout(), ...chart.layout, width: place.clientWidth, height: place.clientHeight};
  const hasZoomButtons = figure.kind === "map" || figure.kind === "xy";
  await Plotly.react(place, chart.traces, layout, hasZoomButtons ? CONFIG : {...CONFIG, displayModeBar: false});
  if (isNew && figure.kind === "heat") place.on("plotly_click", ({points: [{x, y}]}) => pick(figure.cells[y][x]));
  if (figure.kind !== "time") return;
  if (isNew) place.on("plotly_relayout", follow);
  const means = `Each point is the mean over ${lengthText(chart.stride * clock.slot_s)}.`;
  const bands = figure.panels.some(panel => panel.curves) ? " The bands reach from the lowest slot to the highest." : "";
  const finer = chart.stride > figure.stride ? " Zoom in for more detail." : " timeseries.csv has every slot.";
  place.closest("figure").querySelector(".thinning").textContent = chart.stride > 1 ? means + bands + finer : "";
}

function lengthText(seconds) {
  const [size, unit] = [[DAY_S, "day"], [3600, "hour"], [60, "minute"], [1, "second"]].find(([each]) => seconds % each === 0);
  return seconds === size ? `one ${unit}` : `${seconds / size} ${unit}s`;
}

// One plot at a time and the nearest first, so that the page answers while the rest are drawn.
const stale = new Set();
async function repaint(some) {
  some.forEach(place => stale.add(place));
  if (document.body.hasAttribute("aria-busy")) return;
  document.body.setAttribute("aria-busy", "true");
  const distance = place => Math.abs(place.getBoundingClientRect().top - innerHeight / 3);
  while (stale.size) {
    const [place] = [...stale].sort((a, b) => distance(a) - distance(b));
    stale.delete(place);
    await paint(place).catch(reportError);
    await new Promise(resolve => setTimeout(resolve));
  }
  document.body.removeAttribute("aria-busy");
}

function show(from, length) {
  length = Math.min(Math.max(length, 1), clock.slots);
  from = Math.min(Math.max(from, 0), clock.slots - length);
  shown = [from, from + length];
  document.getElementById("earlier").disabled = from <= 0;
  document.getElementById("later").disabled = from + length >= clock.slots;
  repaint(ofKind("time"));
}

function follow(change) {
  const range = change["xaxis.range"] ?? [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  if (change["xaxis.autorange"]) show(0, clock.slots);
  else if (range.every(time => typeof time === "string")) {
    const [from, to] = range.map(time => slotOf(clock, time));
    show(from, to - from);
  }
}

function pick(name) {
  if (!name) return;
  cell = name;
  for (const story of document.querySelectorAll("[data-cell]")) story.hidden = story.dataset.cell !== name;
  document.querySelector("[data-cell]:not([hidden])").scrollIntoView({behavior: "smooth", block: "nearest"});
  repaint(ofKind("xy"));
}

// Buttons in the figure's header that save the plot as it is shown.
function addTools(place) {
  const tools = Object.assign(document.createElement("div"), {className: "tools"});
  for (const format of ["svg", "png"]) {
    const button = Object.assign(document.createElement("button"), {textContent: format.toUpperCase()});
    button.title = `Save this figure as ${button.textContent}`;
    button.onclick = () => Plotly.downloadImage(place, {
      format, filename: place.dataset.figure, width: place.clientWidth, height: place.clientHeight, scale: format === "png" ? 3 : 1,
    });
    tools.append(button);
  }
  place.closest("figure").querySelector("header").append(tools);
  return tools;
}

function addPanelChooser(place, tools) {
  const count = figureOf(place).panels?.length ?? 0, step = figureOf(place).panels_at_a_time;
  if (!count || count <= step) return;
  const chooser = Object.assign(document.createElement("select"), {ariaLabel: "Panels shown"});
  for (let first = 0; first < count; first += step) {
    chooser.add(new Option(`${first + 1} to ${Math.min(first + step, count)} of ${count}`, first));
  }
  chooser.onchange = () => {
    place.dataset.first = chooser.value;
    repaint([place]);
  };
  tools.prepend(chooser);
}

for (const place of places) addPanelChooser(place, addTools(place));
for (const button of document.querySelectorAll("[data-seconds]")) {
  button.onclick = () => show(Math.floor(shown[0]), button.dataset.seconds / clock.slot_s);
}
for (const link of document.querySelectorAll("[data-slot]")) {
  const length = Math.max(2 * DAY_S / clock.slot_s, 12);
  link.onclick = () => show(link.dataset.slot - length / 2, length);
}
for (const [id, direction] of clock ? [["earlier", -1], ["later", 1]] : []) {
  document.getElementById(id).onclick = () => show(shown[0] + direction * (shown[1] - shown[0]), shown[1] - shown[0]);
}
let paintedWidth = document.body.clientWidth;
addEventListener("resize", () => {
  if (document.body.clientWidth !== paintedWidth && !matchMedia("print").matches) repaint(places);
  paintedWidth = document.body.clientWidth;
});
repaint(places);

addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details")) details.open = true;
  for (const place of places) {
    for (const svg of place.querySelectorAll(".main-svg")) {
      const [width, height] = ["width", "height"].map(name => svg.getAttribute(name));
      svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
      place.style.setProperty("--shape", `${width} / ${height}`);
      place.dataset.scaled = "";
    }
  }
});
addEventListener("afterprint", () => {
  for (const svg of document.querySelectorAll(".main-svg")) svg.removeAttribute("viewBox");
});
