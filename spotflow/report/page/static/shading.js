// Sorting nodes into coloured classes, the mildest first.

const MISSED_CLASSES = [
  { text: "all detected", colour: "#8cc3d4", holds: (thousandths) => thousandths === 0 },
  { text: "up to half missed", colour: "#f6c667", holds: (thousandths) => thousandths <= 500 },
  { text: "over half missed", colour: "#ec8a3c", holds: (thousandths) => thousandths < 1000 },
  { text: "all missed", colour: "#c23b2e", holds: () => true },
];
const IMPACT_COLOURS = ["#cfd9de", "#f6d98a", "#f0a04b", "#d1512f", "#7d1a2b"];

function impactText(value, coverage) {
  const digits = { maximumSignificantDigits: 4 };
  if (coverage.share) return value.toLocaleString("en-US", { ...digits, style: "percent" });
  if (coverage.whole) return `${value > 0 && value < 0.5 ? "<1" : Math.round(value).toLocaleString("en-US")} people`;
  const text = Math.abs(value) >= 1e12 ? value.toExponential() : value.toLocaleString("en-US", digits);
  return `${text} ${coverage.unit}`.trim();
}

// Round limits near the median and up the tail, as a few sources do most of the harm.
function impactClasses(coverage) {
  const sorted = Float64Array.from(coverage.impact.filter((value) => value !== null)).sort();
  const at = (share) => Number(sorted[Math.floor(share * (sorted.length - 1))].toPrecision(2));
  const limits = [...new Set([0.5, 0.75, 0.9, 0.97].map(at).map(coverage.whole ? Math.ceil : Number))];
  const classes = limits.map((limit, index) => ({
    text: `up to ${impactText(limit, coverage)}`,
    colour: IMPACT_COLOURS[index],
    holds: (value) => value <= limit,
  }));
  const top = { text: `over ${impactText(limits.at(-1), coverage)}`, colour: IMPACT_COLOURS.at(-1) };
  return [...classes, { ...top, holds: () => true }];
}

function exposureClasses(designs) {
  const reached = designs.flatMap(({ exposure }) => exposure?.filter(Boolean) ?? []).map((each) => each / 1000);
  const never = { text: "none", colour: MISSED_CLASSES[0].colour, holds: (value) => value === 0 };
  return [never, ...(reached.length ? impactClasses({ impact: reached, share: true }) : [])];
}

// Designs share their classes, so that a colour means the same in each.
class Shader {
  constructor(designs, sources) {
    Object.assign(this, { designs, sources });
    this.impactClasses = new Map();
  }

  shade(mode, { coverage, exposure }) {
    if (mode === "exposure" && exposure) {
      this.exposureClasses ??= exposureClasses(this.designs);
      const classes = sortInto(this.exposureClasses, exposure.map((each) => each / 1000), (node) => node);
      return { title: "Share of incidents that reach a node before the response:", classes };
    }
    if (!coverage || mode === "none") return { title: "", classes: [] };
    const source = (index) => this.sources[index];
    if (mode === "missed") {
      const classes = sortInto(MISSED_CLASSES, coverage.missed, source).filter((kind) => kind.nodes.length);
      return { title: "Nodes where incidents start:", classes };
    }
    if (!this.impactClasses.has(coverage.title)) {
      const alike = this.designs.filter((design) => design.coverage?.title === coverage.title);
      const impact = alike.flatMap((design) => design.coverage.impact);
      this.impactClasses.set(coverage.title, impactClasses({ ...coverage, impact }));
    }
    const classes = sortInto(this.impactClasses.get(coverage.title), coverage.impact, source);
    return { title: `${coverage.title}, by where incidents start:`, classes };
  }
}

function sortInto(kinds, values, nodeAt) {
  const classes = kinds.map((kind) => ({ ...kind, nodes: [] }));
  values.forEach((value, index) => {
    if (value !== null) classes.find((kind) => kind.holds(value)).nodes.push(nodeAt(index));
  });
  return classes;
}
