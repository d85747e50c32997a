// The charts, drawn by Plotly as SVG.

const INK = "#12344d";
const GREY = "#8593a0";
const SERIES_COLOURS = ["#0d7490", "#d9772b", "#6b4fa3", "#3f8f4f", "#c23b6e", "#7a6a3a"];

// Plotly reads a kind of HTML in every label.
function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

// Plotly does not wrap an axis title.
function wrapped(text, pixels) {
  const lines = [""];
  for (const word of text.split(" ")) {
    if (lines.at(-1) && (lines.at(-1) + word).length > pixels / 7) lines.push("");
    lines[lines.length - 1] += `${word} `;
  }
  return lines.map((line) => plain(line.trim())).join("<br>");
}

function axis({ title, share, whole }, values, pixels, more = {}) {
  const largest = Math.max(...values.map(Math.abs));
  const readable = largest < 1e7 && largest > 1e-3;
  return {
    title: { text: wrapped(title, pixels), standoff: 10, font: { size: 13 } },
    tickformat: share ? ".1~%" : readable ? ",~f" : ".4~g",
    dtick: whole && largest <= 12 ? 1 : undefined,
    gridcolor: "#e8edf1",
    zerolinecolor: "#b9c4cd",
    ticklabelstandoff: 4,
    automargin: true,
    fixedrange: true,
    ...more,
  };
}

function plot(target, traces, layout) {
  const common = {
    width: target.clientWidth,
    height: target.clientHeight,
    margin: { l: 60, r: 20, t: 30, b: 50 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1.01, yanchor: "bottom" },
    hoverlabel: { bgcolor: INK, bordercolor: INK, font: { color: "#fff" }, align: "left" },
    hovermode: "closest",
    dragmode: false,
  };
  Plotly.react(target, traces, { ...common, ...layout }, { displayModeBar: false });
}

function drawCurve(target, chart, chosen) {
  const traces = chart.series.map(({ name, points }, index) => {
    const colour = SERIES_COLOURS[index % SERIES_COLOURS.length];
    return {
      name: plain(name),
      x: points.map((point) => point.x),
      y: points.map((point) => point.y),
      customdata: points.map((point) => point.design),
      text: points.map((point) => point.tag ?? ""),
      textposition: "top right",
      hovertext: points.map((point) => point.lines.map(plain).join("<br>")),
      hoverinfo: "text",
      mode: "lines+markers+text",
      cliponaxis: false,
      line: { color: colour, width: 2, shape: chart.steps ? "hv" : "linear", dash: index ? "dash" : "solid" },
      marker: {
        size: points.length > 30 ? 5 : 9,
        color: colour,
        symbol: points.map((point) => (point.proved ? "circle" : "circle-open")),
        line: { color: colour, width: 2 },
      },
    };
  });
  const points = chart.series.flatMap((series) => series.points);
  const extra = { mode: "markers", hoverinfo: "skip", showlegend: false, cliponaxis: false };
  const shown = points.find((point) => point.design === chosen);
  if (shown) {
    traces.push({ ...extra, x: [shown.x], y: [shown.y], marker: { symbol: "circle-open", size: 20, color: INK } });
  }
  if (typeof chart.baseline === "number") {
    const [first] = chart.series[0].points;
    traces.unshift({
      ...extra,
      x: [0, first.x],
      y: [chart.baseline, first.y],
      mode: "lines+markers+text",
      text: ["  no sensors", ""],
      textposition: "middle right",
      line: { color: GREY, width: 1.5, dash: "dot" },
      marker: { color: GREY, size: [9, 0] },
    });
  }
  const range = { rangemode: chart.zero ? "tozero" : "normal" };
  plot(target, traces, {
    showlegend: chart.series.length > 1,
    xaxis: axis(chart.x, traces.flatMap((trace) => trace.x), target.clientWidth - 90),
    yaxis: axis(chart.y, traces.flatMap((trace) => trace.y), target.clientHeight - 70, range),
  });
}

function drawDistribution(target, { title, name, placed, baseline, marks }) {
  const low = Math.min(0, placed.x[0]);
  // The tail with no sensors can be far longer; it must not squeeze the one that matters.
  const worst = placed.x.at(-1);
  const high = 1.03 * (Math.max(worst, Math.min(baseline ? baseline.x.at(-1) : 0, 1.5 * worst || Infinity)) || 1);
  const steps = (curve, label, colour, fillcolor) => ({
    name: label,
    x: [low, ...curve.x],
    y: [1, ...curve.y],
    hovertemplate: "%{y:.1~%} of incidents are above %{x:,.6~g}<extra></extra>",
    mode: "lines",
    line: { color: colour, width: 2, shape: "hv" },
    fill: "tozeroy",
    fillcolor,
  });
  const traces = [steps(placed, name, SERIES_COLOURS[0], "rgba(13, 116, 144, 0.2)")];
  if (baseline) traces.unshift(steps(baseline, "With no sensors", GREY, "rgba(133, 147, 160, 0.1)"));
  const top = (index) => 0.95 - 0.12 * index;
  const colour = (index) => (index ? "#b3392c" : INK);
  plot(target, traces, {
    showlegend: Boolean(baseline),
    xaxis: axis({ title }, [low, high], target.clientWidth - 90, { range: [low, high] }),
    yaxis: axis({ title: "Share of incidents that are worse", share: true }, [1], 300, { range: [0, 1.02] }),
    shapes: marks.map(({ x }, index) => ({
      type: "line",
      x0: x,
      x1: x,
      y0: 0,
      y1: top(index),
      line: { color: colour(index), width: 1.5, dash: "dot" },
    })),
    annotations: marks.map(({ x, text }, index) => ({
      x,
      y: top(index),
      text: plain(text),
      xanchor: x - low > 0.6 * (high - low) ? "right" : "left",
      showarrow: false,
      bgcolor: "rgba(255, 255, 255, 0.9)",
      font: { color: colour(index) },
    })),
  });
}
