// Switching between designs, and keeping the drawings in step with the page's size.

const report = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const map = report.network && new NetworkMap(byId("map"), report.network);
const player = map && new Player(map, report.tracks);
let chosen = report.opening;

function drawMap() {
  map?.show(report.designs[chosen], byId("shading").value);
  player?.offer(report.designs[chosen].plays);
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
    });
  }
  for (const target of all("[data-curve]")) {
    target.on("plotly_click", ({ points }) => choose(points[0].customdata));
  }
  for (const select of all("#statistic, #rivalry")) select.addEventListener("change", showScores);
  if (!map) return;
  byId("shading").addEventListener("change", drawMap);
  byId("zoom-in").addEventListener("click", () => map.view.zoomBy(1.6));
  byId("zoom-out").addEventListener("click", () => map.view.zoomBy(1 / 1.6));
  byId("zoom-fit").addEventListener("click", () => map.view.reset());
  for (const row of all("[data-node]")) row.addEventListener("click", () => map.visit(Number(row.dataset.node)));
  for (const row of all("[data-play]")) {
    row.addEventListener("click", () => {
      byId("network").scrollIntoView();
      player.load(Number(row.dataset.play));
      player.run();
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
drawMap();
document.addEventListener("DOMContentLoaded", () => {
  choose(Number(byId("design").value));
  listen();
  followSize();
});
