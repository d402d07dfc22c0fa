// What every page has: `places`, `plain` and `draw`. A page's own script may declare any other name but `plotting`.
const places = [...document.querySelectorAll(".plot")];

// Plotly reads tags and entities in any text that it is given.
window.plain = text => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

const plotting = {
  axis: {
    gridcolor: "#edf0f4", linecolor: "#c9cfd8", zerolinecolor: "#c9cfd8", exponentformat: "none",
    separatethousands: true, ticks: "", ticklabelstandoff: 4,
  },
  config: {
    responsive: true, displaylogo: false, showSendToCloud: false, showTips: false,
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]],
  },

  layout() {
    return {
      font: {family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3b4453"},
      colorway: ["#1f63b5", "#d98a14", "#2b9461", "#7b52ab", "#17969c", "#b5487f", "#7a6a2f", "#7d8694"],
      margin: {l: 70, r: 20, t: 30, b: 55},
      showlegend: true,
      legend: {orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", uirevision: "kept"},
      hoverlabel: {bgcolor: "#fff", bordercolor: "#c9cfd8", font: {color: "#1d2430"}, namelength: -1},
      // A finger has to be able to scroll past a plot.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    };
  },

  // Buttons that save the plot as it is shown. They go into the figure's header if it has one.
  tools(place, filename) {
    const tools = Object.assign(document.createElement("div"), {className: "tools"});
    for (const format of ["svg", "png"]) {
      const button = Object.assign(document.createElement("button"), {textContent: format.toUpperCase()});
      button.title = `Save this figure as ${button.textContent}`;
      button.onclick = () => Plotly.downloadImage(place, {
        format, filename, width: place.clientWidth, height: place.clientHeight, scale: format === "png" ? 3 : 1,
      });
      tools.append(button);
    }
    const header = place.closest("figure")?.querySelector("header");
    header ? header.append(tools) : place.before(tools);
    return tools;
  },
};

function draw(place, traces, xaxis, yaxis) {
  if (!place.data) plotting.tools(place, place.id || `figure-${places.indexOf(place) + 1}`);
  const axes = {xaxis: {...plotting.axis, ...xaxis}, yaxis: {...plotting.axis, ...yaxis}};
  return Plotly.newPlot(place, traces, {...plotting.layout(), hovermode: "x unified", ...axes}, plotting.config);
}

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
