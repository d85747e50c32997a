// Finding a node by its site's name or its id.

class Finder {
  static MOST_MATCHES = 8;

  constructor(map) {
    this.map = map;
    this.input = document.getElementById("find");
    this.list = document.getElementById("matches");
    this.input.addEventListener("input", () => this.offer());
    this.input.addEventListener("keydown", (event) => {
      if (event.key === "Enter") this.list.querySelector("button")?.click();
    });
  }

  // Letter case and accents do not count.
  static folded(text) {
    return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
  }

  // A whole id or name comes first, so that "10" is not lost among 101 to 109.
  matches(wanted) {
    const { ids, names } = this.map.network;
    this.texts ??= ids.map((id, node) => [id, names[node] ?? "", this.map.name(node)].map(Finder.folded));
    const whole = [];
    const partly = [];
    this.texts.forEach((texts, node) => {
      if (texts.includes(wanted)) whole.push(node);
      else if (texts.at(-1).includes(wanted)) partly.push(node);
    });
    return [...whole, ...partly];
  }

  offer() {
    const wanted = Finder.folded(this.input.value);
    if (!wanted) return this.list.replaceChildren();
    const nodes = this.matches(wanted);
    const buttons = nodes.slice(0, Finder.MOST_MATCHES).map((node) => {
      const button = element("button", "link", this.map.name(node));
      button.addEventListener("click", () => this.map.visit(node));
      return button;
    });
    const more = nodes.length - buttons.length;
    const remark = more ? `and ${more.toLocaleString("en-US")} more` : "";
    this.list.replaceChildren(...buttons, nodes.length ? remark : "No site or node has that name or id.");
  }
}
