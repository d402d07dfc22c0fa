// Draws `table`. A cell is [direction, start, duration], as positions along those axes.
// The scales stay light, so that dark figures can be read on every cell.
const scales = {
  blue: [[0, "#f4f8fd"], [1, "#7fb0e6"]],
  orange: [[0, "#fdf8f0"], [1, "#efb060"]],
  green: [[0, "#f3faf6"], [1, "#7cc9a0"]],
  diverging: [[0, "#7cc9a0"], [0.5, "#f7f7f5"], [1, "#ee9a90"]],
};
const limitColours = {
  pumps: "#d5dbe4", tank_full: "#1f63b5", tank_high: "#7fb2e8", tank_low: "#f0b860", tank_empty: "#b96a08",
  recovery: "#2b9461", pressure: "#7b52ab", unserved: "#b52f26", starts: "#17969c", short_run: "#b5487f",
  not_converged: "#7a6a2f", unconfirmed: "#3b4453",
};
const MOST_WRITTEN_STARTS = 26;

const valueOf = (name, [d, s, k]) => table.cells[name][d][s][k];
const figure = value => value.toLocaleString("en", {maximumFractionDigits: Math.abs(value) < 9.95 ? 1 : 0})
  .replace(/^-0$/, "0");
const brief = value => Math.abs(value) < 999.5 ? figure(value)
  : value.toLocaleString("en", {notation: "compact", maximumSignificantDigits: Math.abs(value) < 99500 ? 2 : 3}).replace("K", "k");
const span = hours => hours >= 1 ? `${+hours.toFixed(2)} h` : `${+(60 * hours).toFixed(1)} min`;
const titleOf = ([d, s, k]) => `${table.directions[d] === "add" ? "Add" : "Shed"} for ${table.durations[k]} from ${table.starts[s]}`;

// An empty row parts the two directions.
const rows = table.directions.flatMap((direction, d) => [
  ...(d ? [{label: "", cells: table.starts.map(() => null)}] : []),
  ...table.durations.map((duration, k) => ({label: `${direction} ${duration}`, cells: table.starts.map((_, s) => [d, s, k])})),
]);
const byCell = read => rows.map(row => row.cells.map(cell => cell && read(cell)));

function hover(cell) {
  if (valueOf("status", cell) === "failed") return `${titleOf(cell)}<br>Not searched`;
  return `${titleOf(cell)}: ${figure(valueOf("power_kw", cell))} kW<br>Limit: ${plain(valueOf("reason", cell))}`;
}

function numbers(map) {
  const isPower = map.variable === "power_kw";
  const read = cell => {
    const value = valueOf(map.variable, cell);
    return value === null || !(isPower || valueOf("power_kw", cell)) ? null : value * map.factor;
  };
  const z = byCell(read);
  // A cell with very little power can have a huge ratio, which must not wash out all others.
  const least = map.factor === 1 ? 0 : 0.1 * Math.max(...table.cells.power_kw.flat(2));
  const top = Math.max(...byCell(cell => valueOf("power_kw", cell) >= least ? Math.abs(read(cell)) : 0).flat()) || 1;
  const isWritten = table.starts.length <= MOST_WRITTEN_STARTS;
  const star = cell => isPower && valueOf("status", cell) === "best_found" ? "*" : "";
  return [{
    z, zmin: map.colours === "diverging" ? -top : 0, zmax: top, colorscale: scales[map.colours],
    text: byCell(cell => read(cell) === null ? "" : brief(read(cell)) + star(cell)).map(row => row.map(text => text ?? "")),
    texttemplate: isWritten ? "%{text}" : "", textfont: {size: table.starts.length > 12 ? 12 : 14, color: "#1d2430"},
    showscale: !isWritten,
    hovertemplate: `<b>%{text} ${plain(map.unit)}</b><br>%{customdata}<extra></extra>`,
    colorbar: {thickness: 10, outlinewidth: 0, len: 1, ypad: 0, xpad: 4},
  }];
}

function limits() {
  const present = table.limits.filter(([kind]) => table.cells.binding_limit.flat(2).includes(kind));
  return present.map(([kind, name]) => ({
    name, z: byCell(cell => valueOf("binding_limit", cell) === kind ? 1 : null), zmin: 0, zmax: 1,
    colorscale: [[0, limitColours[kind]], [1, limitColours[kind]]], showscale: false, showlegend: true,
    hovertemplate: "%{customdata}<extra></extra>",
  }));
}

async function drawMap(map) {
  const place = document.getElementById(map.variable), isLimits = map.colours === "limits";
  const shared = {type: "heatmap", xgap: 1, ygap: 1, hoverongaps: false, customdata: byCell(hover)};
  const every = Math.ceil(table.starts.length / MOST_WRITTEN_STARTS);
  const ticks = (labels, step) => ({
    tickvals: labels.map((_, k) => k).filter(k => k % step === 0), ticktext: labels.filter((_, k) => k % step === 0),
    showgrid: false, zeroline: false, ticks: "", ticklabelstandoff: 4, automargin: true, tickfont: {size: 11},
  });
  Object.assign(place.style, {
    height: `${30 * rows.length + (isLimits ? 90 : 70)}px`,
    minWidth: `${110 + 38 * Math.min(table.starts.length, MOST_WRITTEN_STARTS)}px`,
    maxWidth: `${420 + 80 * table.starts.length}px`,
  });
  plotting.tools(place, map.variable);
  await Plotly.newPlot(place, (isLimits ? limits() : numbers(map)).map(trace => ({...shared, ...trace})), {
    ...plotting.layout(), showlegend: isLimits, margin: {l: 85, r: 10, t: isLimits ? 30 : 10, b: 45, autoexpand: true},
    xaxis: {...ticks(table.starts, every), title: {text: "Start of the event"}},
    yaxis: {...ticks(rows.map(row => row.label), 1), autorange: "reversed", fixedrange: true},
  }, {...plotting.config, displayModeBar: false});
  place.on("plotly_click", ({points: [{x, y}]}) => {
    if (!rows[y].cells[x]) return;
    show(rows[y].cells[x]);
    if (map.variable !== "power_kw") document.getElementById("chosen").scrollIntoView({behavior: "smooth"});
  });
}

function story(cell) {
  const of = name => valueOf(name, cell), isAdd = table.directions[cell[0]] === "add";
  if (of("status") === "failed") return "This start was not searched.";
  const limit = `${of("status") === "proven" ? "This is the most" : "No more was found"}: ${of("reason")}.`;
  if (!of("power_kw")) return limit;
  const money = `${Math.abs(of("extra_cost")).toFixed(2)} ${table.currency}`.trim();
  return [
    limit,
    Math.abs(of("extra_cost")) >= 0.005 && (of("extra_cost") > 0 ? `It costs ${money} more than the baseline.` : `It saves ${money}.`),
    of("rebound_kw") ? `The pumps later draw up to ${figure(of("rebound_kw"))} kW ${isAdd ? "less" : "more"} than usual, `
      + `${of("rebound_peak_h") ? `${span(of("rebound_peak_h"))} after` : "straight after"} the event. That ends `
      + `${span(of("rebound_end_h"))} after the event.` : "There is no rebound before the deadline.",
    !isAdd && of("recovered_h") > 0 && `The tanks are back ${span(of("recovered_h"))} after the event.`,
  ].filter(Boolean).join(" ");
}

function show(cell) {
  const [d, s, k] = cell, first = table.startSlots[s], powerKw = valueOf("power_kw", cell);
  const changeKw = table.changeKw[d][s][k].filter(value => value !== null);
  document.getElementById("chosen").textContent = titleOf(cell) + (powerKw === null ? "" : `: ${figure(powerKw)} kW`);
  document.getElementById("story").textContent = story(cell);
  document.getElementById("export").hidden = !powerKw;
  document.querySelector("#export code").textContent = `pumpflex flex ${table.folder} --export ${valueOf("cell", cell)}`;

  const shapes = [{
    type: "rect", x0: table.edges[first], x1: table.edges[first + table.durationSlots[k]], yref: "paper", y0: 0, y1: 1,
    fillcolor: "#d98a14", opacity: 0.15, line: {width: 0}, layer: "below",
  }];
  const plot = (id, traces, text) => {
    const place = document.getElementById(id);
    draw(place, traces, {type: "date", tickformat: "%H:%M", hoverformat: "%d %b %H:%M"}, {title: {text}});
    Plotly.relayout(place, {shapes});
  };
  const steps = (name, from, values, line) => ({
    name, x: table.edges.slice(from, from + values.length + 1), y: [...values, values.at(-1)],
    mode: "lines", line: {shape: "hv", ...line},
  });
  const from = Math.max(table.startSlots[0] - table.changeKw[d][s][k].length, 0);  // not all the days before a late table
  const withEvent = changeKw.map((change, n) => Math.max(table.baselineKw[first + n] + change, 0));
  plot("schedule", [
    steps("Baseline", from, table.baselineKw.slice(from), {color: "#a9b1bd", width: 4}),
    ...(powerKw ? [steps("With the event", first, withEvent, {color: "#1f63b5", width: 1.5})] : []),
  ], "kW");
  if (!table.tanks.length) return;
  plot("levels", table.tanks.map((tank, t) => ({
    name: `Tank ${plain(tank)}`, mode: "lines", showlegend: table.tanks.length <= 8, yhoverformat: ".2f",
    x: table.edges.slice(first, first + 1 + (changeKw.length || table.durationSlots[k])),
    y: powerKw
      ? [0, ...changeKw.map((_, n) => table.levelM[d][s][k][n][t] - table.baselineLevelM[first + n][t])]
      : Array(table.durationSlots[k] + 1).fill(0),
  })), "m above the baseline's level");
}

table.maps.forEach(drawMap);
const delivered = cell => valueOf("power_kw", cell) * table.durationSlots[cell[2]];
show(rows.flatMap(row => row.cells).filter(Boolean).reduce((best, cell) => delivered(cell) > delivered(best) ? cell : best));
