// Switching between designs, and keeping the drawings in step with the page's size.

const report = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const map = report.network && new NetworkMap(byId("map"), report.network, report.designs);
const player = map && new Player(map, report.tracks, remember);
let chosen = report.opening;

// The browser's history holds what is on show, so that a reload comes back to it and nothing is stored.
function remember() {
  const state = { design: report.designs[chosen].label, shading: byId("shading")?.value, place: player?.place };
  history.replaceState(state, "");
}

// A design is known by its label, as the page may have been written anew with others.
function recall() {
  const { design, shading, place } = history.state ?? {};
  const index = report.designs.findIndex(({ label }) => label === design);
  if (index >= 0) chosen = index;
  byId("design").value = chosen;
  if (all("#shading option").some(({ value }) => value === shading)) byId("shading").value = shading;
  drawMap(place);
}

function drawMap(place) {
  map?.show(report.designs[chosen], byId("shading").value);
  player?.offer(report.designs[chosen].plays, place);
}

// A line must not break inside "1 h 55 min" or "8,479 ft". The text itself stays as it is, for searching.
function holdAmountsTogether() {
  const amount = /(\d[\d,.]* (?:h \d+ min|h|min|s|ft|m|mg|gal|L|people)\b)/;
  for (const block of all("h1, .lead, .card p, .note, .alert, .wraps, .standings td small")) {
    for (const text of [...block.childNodes].filter((node) => node.nodeType === Node.TEXT_NODE)) {
      const parts = text.data.split(amount);
      text.replaceWith(...parts.map((part, index) => (index % 2 ? element("span", "whole", part) : part)));
    }
  }
}

function drawCharts() {
  const { distribution, greedy } = report.designs[chosen];
  byId("distribution").parentElement.hidden = !distribution;
  if (distribution) drawDistribution(byId("distribution"), distribution);
  if (byId("greedy")) {
    byId("how-many").hidden = !greedy;
    if (greedy) drawCurve(byId("greedy"), greedy, chosen);
  }
  for (const target of all("[data-curve]")) drawCurve(target, report.curves[target.dataset.curve], chosen);
}

function choose(index) {
  chosen = index;
  byId("design").value = index;
  for (const part of all("[data-design]")) part.hidden = Number(part.dataset.design) !== index;
  for (const row of all("[data-row]")) row.classList.toggle("chosen", Number(row.dataset.row) === index);
  drawMap();
  drawCharts();
  remember();
}

function showScores() {
  const wanted = `${byId("statistic").value} ${byId("rivalry").value}`;
  for (const table of all("[data-scores]")) table.hidden = table.dataset.scores !== wanted;
}

function listen() {
  byId("design").addEventListener("change", (event) => choose(Number(event.target.value)));
  for (const button of all("[data-choose]")) {
    button.addEventListener("click", () => {
      choose(Number(button.dataset.choose));
      window.scrollTo(0, 0);
      // Otherwise the next Tab would go on from the link, far down the page.
      document.querySelector(`[data-design="${chosen}"] h1`).focus({ preventScroll: true });
    });
  }
  for (const target of all("[data-curve]")) {
    target.on("plotly_click", ({ points }) => choose(points[0].customdata));
  }
  for (const select of all("#statistic, #rivalry")) select.addEventListener("change", showScores);
  window.addEventListener("hashchange", remember);
  if (!map) return;
  new Finder(map);
  byId("shading").addEventListener("change", () => {
    drawMap();
    remember();
  });
  byId("zoom-in").addEventListener("click", () => map.view.zoomBy(1.6));
  byId("zoom-out").addEventListener("click", () => map.view.zoomBy(1 / 1.6));
  byId("zoom-fit").addEventListener("click", () => map.view.reset());
  for (const row of all("[data-node]")) row.addEventListener("click", () => map.visit(Number(row.dataset.node)));
  for (const row of all("[data-play]")) {
    row.addEventListener("click", () => {
      byId("network").scrollIntoView();
      player.load(Number(row.dataset.play));
      player.run();
      byId("play").focus({ preventScroll: true });
    });
  }
}

// No script runs while a page is laid out for paper, so the drawings take their printed size first.
function followSize() {
  let [width, folded] = [window.innerWidth, []];
  window.addEventListener("resize", () => {
    if (window.innerWidth !== width) drawCharts();
    width = window.innerWidth;
  });
  window.addEventListener("beforeprint", () => {
    folded = all("details:not([open])");
    for (const details of folded) details.open = true;
    document.body.classList.add("printing");
    map?.draw(3);
    drawCharts();
  });
  window.addEventListener("afterprint", () => {
    for (const details of folded) details.open = false;
    document.body.classList.remove("printing");
    map?.draw();
    drawCharts();
  });
}

// Plotly comes after this script and takes a second to start. The map need not wait for it.
recall();
holdAmountsTogether();
document.addEventListener("DOMContentLoaded", () => {
  choose(Number(byId("design").value));
  listen();
  followSize();
});
