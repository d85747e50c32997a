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

function shadeExposure(exposure) {
  const share = (thousandths) => thousandths / 1000;
  const reached = exposure.filter(Boolean).map(share);
  const never = { text: "none", colour: MISSED_CLASSES[0].colour, holds: (value) => value === 0 };
  const kinds = [never, ...(reached.length ? impactClasses({ impact: reached, share: true }) : [])];
  const classes = kinds.map((kind) => ({ ...kind, nodes: [] }));
  exposure.forEach((value, node) => classes.find((kind) => kind.holds(share(value))).nodes.push(node));
  return {
    title: "Share of incidents that reach a node before the response:",
    classes: classes.filter((kind) => kind.nodes.length),
  };
}

function shade(mode, { coverage, exposure }, sources) {
  if (mode === "exposure" && exposure) return shadeExposure(exposure);
  if (!coverage || mode === "none") return { title: "", classes: [] };
  const missed = mode === "missed";
  const classes = (missed ? MISSED_CLASSES : impactClasses(coverage)).map((kind) => ({ ...kind, nodes: [] }));
  coverage[mode].forEach((value, index) => {
    if (value !== null) classes.find((kind) => kind.holds(value)).nodes.push(sources[index]);
  });
  return {
    title: missed ? "Nodes where incidents start:" : `${coverage.title}, by where incidents start:`,
    classes: classes.filter((kind) => kind.nodes.length),
  };
}
