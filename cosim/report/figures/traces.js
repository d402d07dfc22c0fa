// Turns a packed figure into Plotly's traces and layout. The twin of this file for print is to_matplotlib.py.

const CHARTS = {time: timeChart, bars: barChart, xy: xyChart, heat: heatChart, map: mapChart};
const MISSING = -(2 ** 31);
const MAX_LEGEND = 8;
const AXIS = {
  gridcolor: "#edf0f4", linecolor: "#c9cfd8", zerolinecolor: "#c9cfd8", exponentformat: "none",
  separatethousands: true, ticks: "", ticklabelstandoff: 4,
};
const CONFIG = {
  displaylogo: false, showSendToCloud: false, showTips: false, doubleClick: "autosize",
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]],
};
const COLOUR_BAR = {thickness: 12, outlinewidth: 0, ypad: 0, xpad: 4};

// Plotly reads tags and entities in any text that it is given.
const plain = text => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const colourScale = colours => colours.map((colour, k) => [k / (colours.length - 1), colour]);

function sharedLayout() {
  return {
    font: {family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3b4453"},
    showlegend: true,
    legend: {orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", uirevision: "kept"},
    hoverlabel: {bgcolor: "#fff", bordercolor: "#c9cfd8", font: {color: "#1d2430"}, namelength: -1},
    // A finger has to be able to scroll past a plot.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
}

// The inverse of `_numbers` in to_plotly.py.
function unpacked(packed) {
  return packed.numbers ??= (async () => {
    const text = atob(packed.bytes), deflated = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) deflated[k] = text.charCodeAt(k);
    const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const count = bytes.length / 4, numbers = new Float64Array(count), scale = 10 ** packed.decimals;
    for (let k = 0, whole = 0; k < count; k++) {
      const step = bytes[k] | bytes[count + k] << 8 | bytes[2 * count + k] << 16 | bytes[3 * count + k] << 24;
      whole = (whole + ((step >>> 1) ^ -(step & 1))) | 0;
      numbers[k] = whole === MISSING ? NaN : whole / scale;
    }
    return numbers;
  })();
}

// The mean, lowest and highest of each `size` numbers, for the groups from `first` up to `last`.
function grouped(numbers, size, first, last) {
  const found = {mean: [], low: [], high: []};
  for (let group = first; group < last && group * size < numbers.length; group++) {
    const known = numbers.subarray(group * size, (group + 1) * size).filter(value => !Number.isNaN(value));
    found.mean.push(known.length ? known.reduce((a, b) => a + b) / known.length : null);
    found.low.push(known.length ? known.reduce((a, b) => Math.min(a, b)) : null);
    found.high.push(known.length ? known.reduce((a, b) => Math.max(a, b)) : null);
  }
  return found;
}

function faded(colour, opacity) {
  return `rgba(${[1, 3, 5].map(k => parseInt(colour.slice(k, k + 2), 16))},${opacity})`;
}

// Times go to Plotly as text, because it would shift numbers into the reader's own time zone.
function timeOf(clock, slot) {
  return new Date(Date.parse(clock.start + "Z") + 1000 * clock.slot_s * slot).toISOString().slice(0, -1).replace("T", " ");
}

function slotOf(clock, time) {
  const [day, hours = "00:00"] = time.split(" ");
  const ms = Date.parse(`${day}T${hours.length < 3 ? hours + ":00" : hours}Z`);
  return (ms - Date.parse(clock.start + "Z")) / (1000 * clock.slot_s);
}

// How many slots make one point, and which groups of them the window holds.
function grouping(figure, clock, [from, to], width) {
  const usable = clock.strides.filter(stride => stride >= figure.stride), room = Math.max(width, 700);
  const stride = usable.find(each => to - from <= (each === 1 ? 0.8 : 0.53 * each) * room) ?? usable.at(-1);
  return {stride, size: stride / figure.stride, first: Math.max(Math.floor(from / stride) - 1, 0), last: Math.ceil(to / stride) + 1};
}

async function curveTraces(curve, panel, clock, {stride, size, first, last}) {
  const [means, lows = means, highs = means] = await Promise.all(curve.values.map(unpacked));
  const [y, low, high] = [[means, "mean"], [lows, "low"], [highs, "high"]].map(
    ([numbers, which]) => grouped(numbers, size, first, last)[which]);
  const stepped = curve.shape !== "line";
  if (stepped) for (const values of [y, low, high]) values.push(values.at(-1));
  else if (stride > 1 && (first + y.length - 1) * stride === clock.slots) y[y.length - 1] = null;  // a lone edge is no mean
  const x = y.map((_, k) => timeOf(clock, Math.min((first + k) * stride + (stepped ? 0 : (stride - 1) / 2), clock.slots)));
  const sparse = 2 * y.filter(value => value === null).length > y.length;
  // A step before a gap needs a point at its own end, or its last slot would not be drawn.
  for (let k = y.length - 1; stepped && k > 0; k--) {
    if (y[k] !== null || y[k - 1] === null) continue;
    x.splice(k, 0, x[k]);
    for (const values of [y, low, high]) values.splice(k, 0, values[k - 1]);
  }
  const shape = stepped ? "hv" : "linear", number = `,.${Math.max(panel.decimals - 1, 0)}f`;
  const shared = {x, mode: "lines", name: plain(curve.name), legendgroup: curve.name};
  const width = curve.shape === "area" ? 1 : curve.dashed || stride > 1 ? 1.4 : 2;
  const line = {
    ...shared, y, line: {color: curve.colour, shape, width, dash: curve.dashed && stride === 1 ? "3px,3px" : "solid"},
    meta: plain(panel.unit), hovertemplate: `%{y:${number}} %{meta}`,
  };
  if (stride === 1) return [curve.shape === "area" ? {...line, fill: "tozeroy", fillcolor: faded(curve.colour, 0.16)} : line];
  if (sparse) return [line];  // a band would bridge its gaps
  const edge = {...shared, line: {width: 0.5, color: faded(curve.colour, 0.4), shape}, hoverinfo: "skip", showlegend: false, connectgaps: true};
  return [
    {...edge, y: low},
    {...edge, y: high, fill: "tonexty", fillcolor: faded(curve.colour, 0.09)},
    {...line, customdata: low.map((value, k) => [value, high[k]]),
      hovertemplate: `${line.hovertemplate} (%{customdata[0]:${number}} to %{customdata[1]:${number}})`},
  ];
}

async function curvesPanel(panel, clock, groups, range) {
  const curves = await Promise.all(panel.curves.map(curve => curveTraces(curve, panel, clock, groups)));
  const limits = panel.limits.map(limit => ({
    x: range, y: [limit.value, limit.value], name: plain(limit.name), legendgroup: limit.name, mode: "lines",
    line: {color: "#c8372d", width: 1, dash: "6px,4px"}, hoverinfo: "skip",
  }));
  const axis = {title: {text: plain(panel.label), font: {size: 12}, standoff: 8}, rangemode: panel.from_zero ? "tozero" : "normal", zeroline: panel.from_zero};
  return {traces: [...curves.flat(), ...limits], axis: {...axis, nticks: Math.max(Math.round(panel.height_px / 35), 4)}};
}

async function rowsPanel(panel, clock, {stride, size, first, last}) {
  const rows = await Promise.all(panel.values.map(unpacked));
  const values = rows.map(numbers => grouped(numbers, size, first, last)[panel.alarm ? "high" : "mean"]);
  const names = panel.names.map(plain), ticks = names.map((_, k) => k);
  const trace = {
    type: "heatmap", y: [...ticks, ticks.length].map(k => k - 0.5), ygap: panel.height_px > 20 * names.length ? 5 : 2,
    x: [...values[0], null].map((_, k) => timeOf(clock, Math.min((first + k) * stride, clock.slots))),
    z: values.map((row, k) => row.map(value => value / Math.max(panel.full[k], 1e-9))), zmin: 0, zmax: 1,
    colorscale: [[0, "#f5f7fa"], [1e-6, faded(panel.colour, 0.2)], [1, faded(panel.colour, 1)]], showscale: false,
    text: values.map((row, k) => row.map(value => `${names[k]}: ${+value?.toPrecision(3)} ${plain(panel.unit)}`)),
    hovertemplate: "%{text}<extra></extra>", showlegend: false,
  };
  const font = {size: panel.height_px > 20 * names.length ? 12 : 10};
  return {traces: [trace], axis: {tickvals: ticks, ticktext: names, tickfont: font, range: [names.length - 0.5, -0.5], showgrid: false, zeroline: false}};
}

// One shape for each kind of event, as a year may have hundreds. None is too thin to see.
function shading(clock, [from, to], width) {
  const kinds = new Map(), at = slot => timeOf(clock, slot).replace(" ", "_");
  for (const span of clock.spans.filter(each => each.end > from && each.start < to)) {
    const [left, right] = [span.start, Math.max(span.end, span.start + 1.5 * (to - from) / width)].map(at);
    if (!kinds.has(span.name)) kinds.set(span.name, {
      type: "path", path: "", xref: "x", yref: "paper", fillcolor: faded(span.colour, 0.13), line: {width: 0}, name: plain(span.name),
    });
    kinds.get(span.name).path += `M${left},0L${left},1L${right},1L${right},0Z`;
  }
  const keys = [...kinds.values()].map(({name, fillcolor}) => ({
    name, x: [null], y: [null], mode: "markers", marker: {symbol: "square", size: 14, color: fillcolor}, hoverinfo: "skip",
  }));
  return {shapes: [...kinds.values()], keys};
}

async function timeChart(figure, width, {clock, shown, first}) {
  const panels = figure.panels.slice(first, first + figure.panels_at_a_time);
  const groups = grouping(figure, clock, shown, width), range = shown.map(slot => timeOf(clock, slot));
  const drawn = await Promise.all(panels.map(panel => (panel.curves ? curvesPanel : rowsPanel)(panel, clock, groups, range)));
  const gaps = panels.map((panel, k) => panel.title ? 30 : k ? 16 : 4);
  const inner = panels.reduce((sum, panel, k) => sum + panel.height_px + gaps[k], 0);
  const {shapes, keys} = shading(clock, shown, width), hasCurves = panels.some(panel => panel.curves);
  const layout = {
    shapes, annotations: [], hovermode: hasCurves ? "x unified" : "closest",
    margin: {l: width < 600 ? 52 : 72, r: 12, t: hasCurves || keys.length ? 30 : 0, b: 62},
    xaxis: {
      ...AXIS, type: "date", range, anchor: `y${panels.length > 1 ? panels.length : ""}`, showline: true,
      title: {text: clock.title, font: {size: 11}, standoff: 6}, hoverformat: "%a %-d %b %Y, %H:%M", tickangle: 0,
      nticks: Math.round(width / 80), spikethickness: 1, spikecolor: "#7d8694",
    },
  };
  const traces = [], named = new Set();
  let top = inner;
  drawn.forEach((each, k) => {
    const number = k ? k + 1 : "", {title, height_px} = panels[k];
    top -= gaps[k];
    const domain = [Math.max(top - height_px, 0) / inner, top / inner];
    layout[`yaxis${number}`] = {...AXIS, ...each.axis, domain, fixedrange: true, automargin: true};
    if (title) layout.annotations.push({
      text: plain(title), xref: "paper", yref: "paper", x: 0, y: domain[1], xanchor: "left", yanchor: "bottom", showarrow: false,
    });
    top -= height_px;
    for (const trace of each.traces) {
      const showlegend = trace.showlegend !== false && !named.has(trace.name);
      if (showlegend) named.add(trace.name);
      traces.push({...trace, yaxis: `y${number}`, showlegend, uid: `${groups.stride > 1 ? "band" : "slot"}${traces.length}`});
    }
  });
  return {traces: [...traces, ...keys], layout, height: inner + layout.margin.t + layout.margin.b, stride: groups.stride};
}

function barChart(figure, width) {
  const rows = figure.labels.map((_, k) => k), number = `%{x:,.${figure.decimals}f}`;
  const traces = figure.bars.map(bars => ({
    type: "bar", orientation: "h", name: plain(bars.name), y: rows, marker: {color: bars.colour}, cliponaxis: false,
    x: figure.stacked ? bars.values.map(value => value || null) : bars.values, hovertemplate: number,
    ...figure.stacked ? {} : {texttemplate: number, textposition: "outside", constraintext: "none"},
  }));
  const values = figure.bars.flatMap(bars => bars.values), low = Math.min(0, ...values), high = Math.max(0, ...values);
  const room = (high - low) * (width < 600 ? 0.45 : 0.12), legend = figure.stacked && width < 600 ? 20 * traces.length : 30;
  const layout = {
    barmode: figure.stacked ? "stack" : "group", bargap: 0.3, hovermode: "closest", dragmode: false,
    showlegend: figure.bars.length > 1, margin: {l: 72, r: 12, t: figure.bars.length > 1 ? legend : 10, b: 45},
    xaxis: {
      ...AXIS, title: {text: plain(figure.unit), font: {size: 11}}, fixedrange: true,
      ...figure.stacked ? {} : {range: [low < 0 ? low - room : 0, high + room]},
    },
    yaxis: {tickvals: rows, ticktext: figure.labels.map(plain), ticksuffix: " ", ticklabelstandoff: 6, autorange: "reversed", automargin: true, fixedrange: true},
  };
  return {traces, layout, height: layout.margin.t + 45 + rows.length * (figure.stacked ? 46 : 12 + 18 * traces.length)};
}

function xyChart(figure, width, {cell = figure.cell}) {
  const overlay = figure.by_cell[cell], series = [...figure.series, ...overlay?.series ?? []];
  const x = figure.x_kind === "category" ? figure.x.map(plain) : figure.x;
  const styles = {
    lines: {mode: "lines"}, steps: {mode: "lines"}, dots: {mode: "lines+markers"}, bars: {type: "bar"},
    diamonds: {mode: "markers", marker: {symbol: "diamond", size: 9}}, crosses: {mode: "markers", marker: {symbol: "x", size: 8}},
  };
  const traces = series.map(({name, values, colour, style, width, first, whiskers}) => ({
    ...styles[style], name: plain(name), x: x.slice(first, first + values.length), y: values,
    marker: {...styles[style].marker, color: colour}, line: {color: colour, width, shape: style === "steps" ? "hv" : "linear"},
    hovertemplate: name ? "%{y:,.6~r}" : "%{y:,.6~r}<extra></extra>", showlegend: Boolean(name),
    ...whiskers && {error_y: {arrayminus: whiskers[0], array: whiskers[1], thickness: 1, color: style === "bars" ? "#1d2430" : colour}},
  }));
  const shapes = (overlay ? [overlay.span] : []).map(({start, end, colour}) => ({
    type: "rect", x0: x[start], x1: x[end], yref: "paper", y0: 0, y1: 1, fillcolor: faded(colour, 0.15), line: {width: 0}, layer: "below",
  }));
  const axis = label => ({...AXIS, title: {text: plain(label), standoff: 10}, automargin: true});
  const layout = {
    shapes, barmode: figure.bars_overlap ? "overlay" : "group", hovermode: "x unified", modebar: {orientation: "v"},
    showlegend: series.length <= MAX_LEGEND, margin: {l: 70, r: 36, t: 30, b: 55}, yaxis: axis(figure.y_label),
    xaxis: {...axis(figure.x_label), type: figure.x_kind, tickfont: {size: figure.x_kind === "category" && x.length > 40 ? 9 : 12}},
  };
  return {traces, layout, height: 320};
}

function heatChart(figure) {
  const {columns, rows, values} = figure, categories = figure.categories, isWritten = figure.label_step === 1;
  const shared = {
    type: "heatmap", xgap: 1, ygap: 1, hoverongaps: false, showscale: false,
    customdata: figure.notes.map(row => row.map(note => plain(note).replaceAll("\n", "<br>"))),
  };
  const numbers = {
    ...shared, z: values, zmin: figure.scale_ends[0], zmax: figure.scale_ends[1], colorscale: colourScale(figure.scale),
    text: figure.texts.map(row => row.map(plain)), texttemplate: isWritten ? "%{text}" : "",
    textfont: {size: columns.length > 12 ? 12 : 14, color: "#1d2430"}, showscale: !isWritten, colorbar: COLOUR_BAR,
    hovertemplate: "<b>%{text} %{meta}</b><br>%{customdata}<extra></extra>", meta: plain(figure.unit),
  };
  // A trace for each category, so that each has its place in the legend.
  const traces = categories.map(([name, colour], k) => ({
    ...shared, name: plain(name), z: values.map(row => row.map(value => value === k ? 1 : null)), zmin: 0, zmax: 1,
    colorscale: colourScale([colour, colour]), showlegend: true, hovertemplate: "%{customdata}<extra></extra>",
  }));
  const ticks = (labels, step) => ({
    ...AXIS, tickvals: [...labels.keys()].filter(k => k % step === 0), ticktext: labels.filter((_, k) => k % step === 0).map(plain),
    showgrid: false, zeroline: false, automargin: true, tickfont: {size: 11},
  });
  const layout = {
    showlegend: traces.length > 0, margin: {l: 85, r: 10, t: traces.length ? 30 : 10, b: 45},
    xaxis: {...ticks(columns, figure.label_step), title: {text: plain(figure.x_label)}},
    yaxis: {...ticks(rows, 1), autorange: "reversed", fixedrange: true},
  };
  const style = {minWidth: `${110 + 38 * Math.ceil(columns.length / figure.label_step)}px`, maxWidth: `${420 + 80 * columns.length}px`};
  return {traces: traces.length ? traces : [numbers], layout, style, height: 30 * rows.length + layout.margin.t + 60};
}

async function mapChart(figure, width) {
  const placed = async ({name, points}) => {
    const [x, y] = await Promise.all(points.map(unpacked));
    return {name: plain(name), showlegend: Boolean(name), x, y};
  };
  const strokes = figure.strokes.map(async each => ({
    ...await placed(each), mode: "lines", hoverinfo: "skip",
    line: {color: each.colour, width: each.width, dash: each.dashed ? "dot" : "solid"},
  }));
  const spots = figure.spots.map(async each => ({
    ...await placed(each), mode: each.labels.length ? "markers+text" : "markers", cliponaxis: !each.labels.length,
    text: each.labels.map(plain), textposition: `${each.label_side} center`, textfont: {color: each.colour, shadow: "auto"},
    hovertext: each.notes.map(plain), hoverinfo: each.notes.length ? "text" : "skip",
    marker: {
      color: each.colour, size: each.sizes_px, opacity: 1,
      symbol: (each.symbol === "triangle" ? "triangle-up" : each.symbol) + (each.hollow ? "-open" : ""),
      line: each.hollow ? {width: 2} : {width: each.name ? 1 : 0, color: "#fff"},
      ...each.shades && {
        color: each.shades.values, colorscale: colourScale(each.shades.scale), line: {width: 0.5, color: each.colour},
        colorbar: {...COLOUR_BAR, title: {text: plain(each.shades.label)}},
      },
    },
  }));
  const layout = {
    hovermode: "closest", margin: {l: 30, r: 30, t: 24, b: 70},
    legend: {orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom"},
    xaxis: {visible: false}, yaxis: {visible: false, scaleanchor: "x"},
  };
  return {traces: await Promise.all([...strokes, ...spots]), layout, height: 94 + Math.min(width * figure.height_per_width, 640)};
}
