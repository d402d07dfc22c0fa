// Draws `sites` by rank and on the `grid`, whose nodes are [id, name, x, y] and links [id, kind, start, end, bends].
const named = site => plain(`bus ${site.bus}${site.name ? ` (${site.name})` : ""}`);
const breaking = sites.filter(site => site.limit_slots);
const RED = "#b52f26";

function drawRanking() {
  const tick = site => `${site.bus}${present.includes(site.bus) ? "★" : ""}`;
  const series = (name, key, some, style) => ({
    name, x: some.map(tick), y: some.map(site => site[key]), hovertemplate: "%{y:,.0f} kWh", ...style,
  });
  const points = (symbol, size, color) => ({mode: "markers", marker: {symbol, size, color}});
  const simulated = sites.filter(site => site.simulated_avoided_kwh !== null);
  const traces = [
    series("Flexible", "flexible_avoided_kwh", sites, {type: "bar", marker: {color: "#a9c6e8"}}),
    series("Metered", "metered_avoided_kwh", sites, {type: "bar", marker: {color: "#1f63b5"}}),
    series("Simulated", "simulated_avoided_kwh", simulated, points("diamond", 9, "#d98a14")),
    series("Breaks a limit", rankedBy, breaking, {...points("x", 8, RED), hovertemplate: "yes"}),
  ];
  const place = document.getElementById("ranking");
  const xaxis = {type: "category", title: {text: "Bus"}, tickfont: {size: sites.length > 40 ? 9 : 12}};
  draw(place, traces.filter(trace => trace.x.length), xaxis, {title: {text: "Curtailment avoided (kWh)"}})
    .then(() => Plotly.relayout(place, {barmode: "overlay"}));
}

function drawMap() {
  const at = new Map(grid.nodes.map(([id, , x, y]) => [id, [x, y]]));
  const xy = points => ({x: points.map(point => point[0]), y: points.map(point => point[1])});
  const placed = buses => xy(buses.map(bus => at.get(`bus ${bus}`)));
  const wires = (links, dash) => ({
    ...xy(links.flatMap(([, , start, end, bends]) =>
      [grid.nodes[start].slice(2), ...bends, grid.nodes[end].slice(2), [null, null]])),
    mode: "lines", line: {color: "#aab2bf", width: 1, dash}, hoverinfo: "skip", showlegend: false,
  });
  const ring = (name, buses, symbol, color) => ({
    ...placed(buses), name, mode: "markers", marker: {symbol, color, size: 20, line: {width: 2}}, hoverinfo: "skip",
  });
  const bestLast = [...sites].reverse();
  const traces = [
    wires(grid.links.filter(link => link[1] !== "open"), "solid"),
    wires(grid.links.filter(link => link[1] === "open"), "dot"),
    {
      ...placed(bestLast.map(site => site.bus)), mode: "markers", showlegend: false,
      text: bestLast.map(site => `${site.rank}. ${named(site)}`),
      hovertemplate: "%{text}<br>%{marker.color:,.0f} kWh<extra></extra>",
      marker: {
        size: 10, color: bestLast.map(site => site[rankedBy]), line: {color: "#7d8694", width: 0.5},
        colorscale: [[0, "#f1f5fb"], [1, "#123f78"]],
        colorbar: {title: {text: `${rankedBy.split("_")[0]} kWh`}, thickness: 12, outlinewidth: 0, tickformat: ",.0f"},
      },
    },
    ring("First rank", [sites[0].bus], "circle-open", "#2b9461"),
    ring("Present bus", present, "star-open", "#d98a14"),
    ring("Breaks a limit", breaking.map(site => site.bus), "square-open", RED),
  ];
  const place = document.getElementById("map");
  draw(place, traces.filter(trace => trace.x.length), {visible: false}, {visible: false, scaleanchor: "x"})
    .then(() => Plotly.relayout(place, {hovermode: "closest"}));
}

drawRanking();
if (grid) drawMap();
