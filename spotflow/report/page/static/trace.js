// The map of a trace. Its pins are the next samples, and its rings the nodes that were read.

const traced = JSON.parse(document.getElementById("data").textContent);

function chanceText(probability) {
  if (probability < 0.01) return "<1%";
  return probability > 0.99 ? ">99%" : `${Math.round(100 * probability)}%`;
}

function nodesWhere(values, holds) {
  return values.flatMap((value, node) => (value !== null && holds(value, node) ? [node] : []));
}

// Each node goes into the last class that holds it.
function classesOf(values, kinds) {
  const kindOf = (value, node) => kinds.findLast(({ holds }) => holds(value, node));
  return kinds
    .map((kind) => ({ ...kind, nodes: nodesWhere(values, (value, node) => kindOf(value, node) === kind) }))
    .filter(({ nodes }) => nodes.length);
}

function shadeSources() {
  const likely = new Set(traced.likely);
  const from = (least) => (value, node) => likely.has(node) && value >= least;
  const classes = classesOf(traced.source, [
    { text: "outside the likely set", colour: IMPACT_COLOURS[0], holds: () => true },
    { text: "under 5%", colour: IMPACT_COLOURS[2], holds: from(0) },
    { text: "5% to 20%", colour: IMPACT_COLOURS[3], holds: from(0.05) },
    { text: "20% or more", colour: IMPACT_COLOURS[4], holds: from(0.2) },
  ]);
  return { title: "Chance of being the source, if there is an incident:", classes };
}

function shadeContaminated() {
  const [possible, likely] = traced.levels;
  const [low, high] = traced.levels.map(chanceText);
  const classes = classesOf(traced.contaminated, [
    { text: `under ${low}`, colour: IMPACT_COLOURS[0], holds: () => true },
    { text: `${low} to ${high}`, colour: IMPACT_COLOURS[2], holds: (value) => value >= possible },
    { text: `over ${high}`, colour: IMPACT_COLOURS[4], holds: (value) => value > likely },
  ]);
  return { title: `Chance of being contaminated at ${traced.at}:`, classes };
}

class TraceMap extends NetworkMap {
  // The report's map draws tanks and reservoirs over their colour, which here would hide a likely source.
  drawSites(pen, radius) {
    const { tanks, reservoirs } = this.network;
    const stores = new Set([...tanks, ...reservoirs]);
    for (const { colour, nodes } of this.moment?.classes ?? []) {
      if (colour === IMPACT_COLOURS[0]) continue;
      pen.fillStyle = colour;
      this.mark(pen, nodes.filter((node) => stores.has(node)), (x, y) => {
        pen.beginPath();
        pen.arc(x, y, 2 * radius + 4, 0, 2 * Math.PI);
        pen.fill();
      });
    }
    super.drawSites(pen, radius);
  }

  describe(node) {
    const lines = super.describe(node).slice(0, 1);
    const source = traced.source[node];
    lines.push(source === null ? "Not among the study's source nodes" : `Source: ${chanceText(source)}`);
    lines.push(`Contaminated at ${traced.at}: ${chanceText(traced.contaminated[node])}`);
    if (traced.readings[node]) lines.push(`Positive readings: ${traced.positives[node]} of ${traced.readings[node]}`);
    if (traced.samples.includes(node)) lines.push(`Next sample ${traced.samples.indexOf(node) + 1}`);
    return lines;
  }
}

function startMap() {
  const control = (id) => document.getElementById(id);
  const map = new TraceMap(control("map"), traced.network, []);
  const alarms = nodesWhere(traced.positives, (count) => count > 0);
  const quiet = nodesWhere(traced.readings, (count, node) => count > 0 && !traced.positives[node]);
  const colour = () => {
    const shading = control("shading").value === "source" ? shadeSources() : shadeContaminated();
    map.overlay({ ...shading, sources: alarms });
  };
  map.show({ sensors: traced.samples, fixed: [], infeasible: [], allowed: quiet }, "none");
  colour();
  control("shading").addEventListener("change", colour);
  control("zoom-in").addEventListener("click", () => map.view.zoomBy(1.6));
  control("zoom-out").addEventListener("click", () => map.view.zoomBy(1 / 1.6));
  control("zoom-fit").addEventListener("click", () => map.view.reset());
  for (const button of document.querySelectorAll("[data-visit]")) {
    button.addEventListener("click", () => {
      control("network").scrollIntoView();
      map.visit(Number(button.dataset.visit));
    });
  }
  return map;
}

const traceMap = traced.network && startMap();
