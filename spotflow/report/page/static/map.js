// The network map. It is a canvas: an SVG chart of a city is too slow to pan, and WebGL may be missing.

function element(tag, className, text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

class NetworkMap {
  static MANY_PINS = 25;
  static REACH = 14;
  static LINKS_IN_A_FRAME = 2000;
  static MOST_NAMES = 60;
  static FADED = 0.45;

  constructor(container, network, designs) {
    Object.assign(this, { container, network });
    this.canvas = container.querySelector("canvas");
    this.tip = container.querySelector(".tip");
    this.marker = container.querySelector(".marker");
    this.marked = null;
    this.shader = new Shader(designs, network.sources);
    this.sourceIndex = new Map(network.sources.map((node, index) => [node, index]));
    this.view = new Viewport(container, network.size, {
      onChange: () => this.schedule(),
      onPoint: (point) => this.hover(point),
    });
    container.addEventListener("keydown", (event) => this.step(event));
    new ResizeObserver(() => this.resized()).observe(container);
  }

  show(design, mode) {
    this.design = design;
    this.layer = this.shader.shade(mode, design);
    const nodes = design.sensors.length ? design.sensors : design.fixed;
    this.pins = nodes
      .map((node, index) => {
        const pin = element("span", design.fixed.includes(node) ? "pin fixed" : "pin");
        if (design.sensors.length) pin.textContent = index + 1;
        return { node, pin };
      })
      .filter(({ node }) => this.network.x[node] !== null);
    const many = this.pins.length > NetworkMap.MANY_PINS;
    this.pinSize = many ? 18 : 24;
    this.container.classList.toggle("many", many);
    this.container.querySelector(".pins").replaceChildren(...this.pins.map(({ pin }) => pin));
    this.overlay(null);
    this.select(this.marked);
  }

  // A playback's moment lies over the layer, which fades to a halo: its classes, its sources, and the sensor that has rung.
  overlay(moment) {
    this.moment = moment;
    for (const { node, pin } of this.pins) pin.classList.toggle("ringing", node === moment?.ringing);
    this.writeLegend();
    this.draw();
  }

  name(node) {
    const { ids, names } = this.network;
    return names[node] ? `${names[node]} (${ids[node]})` : ids[node];
  }

  writeLegend() {
    for (const [id, shading] of [["played", this.moment], ["shades", this.layer]]) {
      const keys = (shading?.classes ?? []).map(({ text, colour, nodes }) => {
        const entry = element("span", "");
        const key = element("i", "key");
        key.style.background = colour;
        if (this.moment && shading === this.layer) key.style.opacity = NetworkMap.FADED;
        entry.append(key, `${text} (${nodes.length.toLocaleString("en-US")})`);
        return entry;
      });
      document.getElementById(id).replaceChildren(element("b", "", shading?.title), ...keys);
    }
    document.getElementById("key-fixed").hidden = !this.design.fixed.length;
    document.getElementById("key-infeasible").hidden = !this.design.infeasible.length;
    document.getElementById("key-allowed").hidden = !this.design.allowed.length;
  }

  resized() {
    const { container, view } = this;
    if (container.clientWidth !== view.width || container.clientHeight !== view.height) this.draw();
  }

  visit(node) {
    const { x, y } = this.network;
    if (x[node] !== null) this.view.look([x[node], y[node]], Math.max(this.view.zoom, 3));
    this.select(node);
    document.getElementById("marked").scrollIntoView({ block: "nearest" });
  }

  // The marked node's figures are written out, so that they need no pointer.
  select(node) {
    this.marked = node;
    const lines = node === null ? [] : this.describe(node);
    if (node !== null && this.network.x[node] === null) lines.push("Not on the map");
    document.getElementById("marked").replaceChildren(...lines.map((line) => element("p", "", line)));
    for (const row of document.querySelectorAll("[data-node]")) {
      row.classList.toggle("marked", Number(row.dataset.node) === node);
    }
    this.placeMarker();
  }

  placeMarker() {
    this.marker.hidden = this.marked === null || this.network.x[this.marked] === null;
    if (this.marker.hidden) return;
    const [x, y] = this.position(this.marked, this.view);
    Object.assign(this.marker.style, { left: `${x}px`, top: `${y}px` });
  }

  inView(node) {
    if (this.network.x[node] === null) return false;
    const [x, y] = this.position(node, this.view);
    return x >= 0 && y >= 0 && x <= this.view.width && y <= this.view.height;
  }

  // N and P walk through the nodes in view, from left to right.
  step(event) {
    const key = event.key.toLowerCase();
    if (key === "escape") return this.select(null);
    if (event.ctrlKey || event.metaKey || !["n", "p"].includes(key)) return;
    const { x } = this.network;
    const nodes = [...x.keys()].filter((node) => this.inView(node)).sort((a, b) => x[a] - x[b]);
    if (key === "p") nodes.reverse();
    if (nodes.length) this.select(nodes[(nodes.indexOf(this.marked) + 1) % nodes.length]);
  }

  // Brings these nodes into view: by the first view, or by a wider one for a node far from the rest.
  reveal(nodes) {
    const hidden = () => nodes.some((node) => this.network.x[node] !== null && !this.inView(node));
    if (hidden()) this.view.reset();
    while (hidden() && this.view.zoom > 1 / Viewport.MOST_ZOOM) this.view.zoomBy(0.5);
  }

  // A city takes more than a frame to draw, so while it moves the last picture slides along instead.
  schedule() {
    this.tip.hidden = true;
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (this.network.from.length < NetworkMap.LINKS_IN_A_FRAME) return this.draw();
      const { scale, x, y } = this.view;
      const growth = scale / this.drawn.scale;
      const shift = `${x - growth * this.drawn.x}px, ${y - growth * this.drawn.y}px`;
      this.canvas.style.transform = `translate(${shift}) scale(${growth})`;
      this.placePins();
      clearTimeout(this.rest);
      this.rest = setTimeout(() => this.draw(), 120);
    });
  }

  draw(ratio = window.devicePixelRatio) {
    const { view, canvas, network } = this;
    [view.width, view.height] = [this.container.clientWidth, this.container.clientHeight];
    [canvas.width, canvas.height] = [Math.round(view.width * ratio), Math.round(view.height * ratio)];
    this.drawn = { scale: view.scale, x: view.x, y: view.y };
    canvas.style.transform = "";
    clearTimeout(this.rest);
    const pen = canvas.getContext("2d");
    pen.scale(ratio, ratio);
    // Marks shrink as the nodes crowd together.
    const least = Math.min(Math.sqrt((view.width * view.height) / network.ids.length) / 6, 2.5);
    const radius = Math.min(Math.max(0.3 * network.spacing * view.scale, least, 1), 5);
    this.drawPipes(pen, radius > 3 ? 1.5 : Math.min(1, 1 / ratio + 0.2));
    pen.globalAlpha = this.moment ? NetworkMap.FADED : 1;
    this.drawClasses(pen, this.layer.classes, this.moment ? 1.8 * radius : radius);
    pen.globalAlpha = 1;
    this.drawClasses(pen, this.moment?.classes ?? [], radius);
    this.drawSites(pen, radius);
    this.placePins();
    this.drawLeaders(pen);
    this.drawNames(pen, radius);
  }

  drawClasses(pen, classes, radius) {
    for (const { colour, nodes } of classes) {
      pen.fillStyle = colour;
      this.mark(pen, nodes, (x, y) => {
        if (radius < 1.5) return pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
        pen.beginPath();
        pen.arc(x, y, radius, 0, 2 * Math.PI);
        pen.fill();
      });
    }
  }

  // A listed site is named where there is room, the sensors first. Zooming in makes room for more.
  drawNames(pen, radius) {
    const { ids, names } = this.network;
    const half = this.pinSize / 2;
    const pinAt = new Map(this.pins.map(({ node, at }) => [node, at]));
    const taken = this.pins.map(({ at: [x, y] }) => [x - half, y - half, x + half, y + half]);
    const isFree = ([left, top, right, bottom]) =>
      left >= 0 && right <= this.view.width &&
      taken.every((box) => right <= box[0] || left >= box[2] || bottom <= box[1] || top >= box[3]);
    const sites = [...new Set([...pinAt.keys(), ...Object.keys(names).map(Number)])];
    Object.assign(pen, { font: "11px sans-serif", textBaseline: "middle", lineJoin: "round", lineWidth: 3 });
    Object.assign(pen, { strokeStyle: "#fafcfd", fillStyle: "#3c4650" });
    this.named = [];
    for (const node of sites.filter((each) => each in names && this.inView(each))) {
      if (this.named.length === NetworkMap.MOST_NAMES) break;
      const letters = [...(names[node] || ids[node])];
      const text = letters.length > 24 ? `${letters.slice(0, 23).join("")}\u2026` : letters.join("");
      const [x, y] = pinAt.get(node) ?? this.position(node);
      const gap = pinAt.has(node) ? half + 2 : radius + 6;
      const { width } = pen.measureText(text);
      const box = [x + gap, x - gap - width].map((left) => [left, y - 7, left + width, y + 7]).find(isFree);
      if (!box) continue;
      taken.push(box);
      this.named.push(text);
      pen.strokeText(text, box[0], y);
      pen.fillText(text, box[0], y);
    }
  }

  project(x, y, view = this.drawn) {
    return [x * view.scale + view.x, y * view.scale + view.y];
  }

  position(node, view) {
    return this.project(this.network.x[node], this.network.y[node], view);
  }

  mark(pen, nodes, drawOne) {
    const { width, height } = this.view;
    for (const node of nodes) {
      if (this.network.x[node] === null) continue;
      const [x, y] = this.position(node);
      if (x > -10 && y > -10 && x < width + 10 && y < height + 10) drawOne(x, y);
    }
  }

  drawPipes(pen, lineWidth) {
    const { from, to, bends, bendCounts } = this.network;
    const { width, height } = this.view;
    const side = ([x, y]) => (x < 0) | ((x > width) << 1) | ((y < 0) << 2) | ((y > height) << 3);
    Object.assign(pen, { strokeStyle: "#97a5b0", lineWidth, lineJoin: "bevel" });
    pen.beginPath();
    for (let link = 0, bend = 0; link < from.length; link++) {
      const points = [this.position(from[link])];
      for (let left = bendCounts[link]; left > 0; left--) points.push(this.project(bends[bend++], bends[bend++]));
      points.push(this.position(to[link]));
      if (!points.reduce((beyond, point) => beyond & side(point), 15)) {
        points.forEach(([x, y], index) => (index ? pen.lineTo(x, y) : pen.moveTo(x, y)));
      }
      // Many short paths are drawn faster than one long one.
      if (link % 100 === 99) {
        pen.stroke();
        pen.beginPath();
      }
    }
    pen.stroke();
  }

  drawSites(pen, radius) {
    const arm = radius * 0.9;
    Object.assign(pen, { strokeStyle: "#3c4650", lineWidth: radius > 3 ? 1.3 : 0.6 });
    this.mark(pen, this.design.infeasible, (x, y) => {
      pen.beginPath();
      for (const lean of [arm, -arm]) {
        pen.moveTo(x - arm, y - lean);
        pen.lineTo(x + arm, y + lean);
      }
      pen.stroke();
    });
    const ring = (width) => (x, y) => {
      pen.beginPath();
      pen.arc(x, y, width, 0, 2 * Math.PI);
      pen.stroke();
    };
    pen.lineWidth = 1.4;
    this.mark(pen, this.design.allowed, ring(radius + 3));
    Object.assign(pen, { strokeStyle: REACHED, lineWidth: 3 });
    this.mark(pen, this.moment?.sources ?? [], ring(15));
    const size = Math.max(radius * 1.4, 4);
    const polygon = (corners) => (x, y) => {
      pen.beginPath();
      for (const [dx, dy] of corners) pen.lineTo(x + dx * size, y + dy * size);
      pen.closePath();
      pen.stroke();
      pen.fill();
    };
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 2, fillStyle: "#55626e" });
    this.mark(pen, this.network.tanks, polygon([[-1, -0.8], [1, -0.8], [1, 0.8], [-1, 0.8]]));
    pen.fillStyle = "#1f6fd0";
    this.mark(pen, this.network.reservoirs, polygon([[0, -1.4], [1.3, 1], [-1.3, 1]]));
  }

  // A pin that would hide an earlier one steps aside, on a line to its node, or with no room becomes a dot.
  placePins() {
    const { view, pinSize } = this;
    this.placeMarker();
    const roomy = this.pins.length * pinSize ** 2 < 0.09 * view.width * view.height * view.zoom;
    const taken = [];
    const free = ([x, y]) => taken.every((other) => Math.hypot(other[0] - x, other[1] - y) >= pinSize);
    for (const entry of this.pins) {
      const [x, y] = this.position(entry.node, view);
      const around = Array.from({ length: roomy ? 8 : 0 }, (_, turn) => [
        x + 1.2 * pinSize * Math.cos((turn * Math.PI) / 4),
        y - 1.2 * pinSize * Math.sin((turn * Math.PI) / 4),
      ]);
      const spot = [[x, y], ...around].find(free);
      if (spot) taken.push(spot);
      entry.at = spot ?? [x, y];
      entry.pin.classList.toggle("dot", !spot);
      Object.assign(entry.pin.style, { left: `${entry.at[0]}px`, top: `${entry.at[1]}px` });
    }
  }

  drawLeaders(pen) {
    Object.assign(pen, { strokeStyle: "#12344d", fillStyle: "#12344d", lineWidth: 1.5 });
    for (const { node, at } of this.pins) {
      const [x, y] = this.position(node);
      pen.beginPath();
      pen.arc(x, y, 2, 0, 2 * Math.PI);
      pen.fill();
      pen.moveTo(x, y);
      pen.lineTo(...at);
      pen.stroke();
    }
  }

  nearest([pointX, pointY]) {
    const away = ([x, y]) => Math.hypot(x - pointX, y - pointY);
    const under = (pixels) => this.pins.find(({ at }) => away(at) <= pixels);
    const pinned = under(4) ?? under(this.pinSize / 2);
    if (pinned) return pinned.node;
    const view = { scale: this.view.scale, x: this.view.x, y: this.view.y };
    let [found, least] = [null, NetworkMap.REACH];
    this.network.x.forEach((x, node) => {
      const distance = x === null ? Infinity : away(this.position(node, view));
      if (distance < least) [found, least] = [node, distance];
    });
    return found;
  }

  describe(node) {
    const { design, network } = this;
    const tank = network.reservoirs.length ? "tank" : "tank or reservoir";
    const kind = network.tanks.includes(node) ? tank : network.reservoirs.includes(node) ? "reservoir" : "junction";
    const lines = [network.names[node] ? `${this.name(node)}, ${kind}` : `${network.ids[node]} (${kind})`];
    if (design.sensors.includes(node)) lines.push(`Sensor ${design.sensors.indexOf(node) + 1}`);
    if (design.fixed.includes(node)) lines.push("Fixed site");
    if (design.infeasible.includes(node)) lines.push("Infeasible site");
    if (design.allowed.includes(node)) lines.push("Allowed site");
    const source = this.sourceIndex.get(node);
    const { coverage } = design;
    if (coverage && (coverage.missed[source] ?? null) !== null) {
      lines.push(`Incidents starting here: ${coverage.missed[source] / 10}% missed`);
      lines.push(`${coverage.title} of those: ${impactText(coverage.impact[source], coverage)}`);
    }
    if (design.exposure) lines.push(`Reached before the response by ${design.exposure[node] / 10}% of incidents`);
    const id = network.ids[node];
    return Object.hasOwn(design.notes ?? {}, id) ? [...lines, ...design.notes[id]] : lines;
  }

  hover(point) {
    const node = point && this.nearest(point);
    const { tip, view } = this;
    tip.hidden = node === null;
    if (node === null) return;
    tip.replaceChildren(...this.describe(node).map((line) => element("div", "", line)));
    const within = (at, size, room) => Math.max(0, at + 16 + size > room ? at - 16 - size : at + 16);
    tip.style.left = `${within(point[0], tip.offsetWidth, view.width)}px`;
    tip.style.top = `${within(point[1], tip.offsetHeight, view.height)}px`;
  }
}
