// Draws a run's figures, and keeps those over time on the same window.

const report = JSON.parse(document.getElementById("figures").textContent);
const clock = report.clock, figureOf = place => report.figures[place.dataset.figure];
const overTime = places.filter(place => figureOf(place).kind === "time");
const DAY_S = 86400;
let shown = [0, clock.slots];

async function paint(place) {
  const figure = figureOf(place), first = Number(place.dataset.first ?? 0);
  const chart = await {time: timeChart, bars: barChart, map: mapChart}[figure.kind](
    figure, place.clientWidth, {clock, shown, panels: figure.panels?.slice(first, first + report.panels_at_a_time)});
  const isNew = !place.data;
  place.style.height = `${Math.round(chart.height)}px`;
  const layout = {...plotting.layout(), ...chart.layout, width: place.clientWidth, height: place.clientHeight};
  const config = {...plotting.config, responsive: false, doubleClick: "autosize"};
  await Plotly.react(place, chart.traces, layout, figure.kind === "map" ? config : {...config, displayModeBar: false});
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
  repaint(overTime);
}

function follow(change) {
  const range = change["xaxis.range"] ?? [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  if (change["xaxis.autorange"]) show(0, clock.slots);
  else if (range.every(time => typeof time === "string")) {
    const [from, to] = range.map(time => slotOf(clock, time));
    show(from, to - from);
  }
}

function addPanelChooser(place, tools) {
  const count = figureOf(place).panels?.length ?? 0, step = report.panels_at_a_time;
  if (count <= step) return;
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

for (const place of places) addPanelChooser(place, plotting.tools(place, place.dataset.figure));
for (const button of document.querySelectorAll("[data-seconds]")) {
  button.onclick = () => show(Math.floor(shown[0]), button.dataset.seconds / clock.slot_s);
}
for (const link of document.querySelectorAll("[data-slot]")) {
  const length = Math.max(2 * DAY_S / clock.slot_s, 12);
  link.onclick = () => show(link.dataset.slot - length / 2, length);
}
for (const [id, direction] of [["earlier", -1], ["later", 1]]) {
  document.getElementById(id).onclick = () => show(shown[0] + direction * (shown[1] - shown[0]), shown[1] - shown[0]);
}
let paintedWidth = document.body.clientWidth;
addEventListener("resize", () => {
  if (document.body.clientWidth !== paintedWidth && !matchMedia("print").matches) repaint(places);
  paintedWidth = document.body.clientWidth;
});
repaint(places);
