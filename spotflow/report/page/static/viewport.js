// Panning and zooming by pointer, wheel and keys. A point p of the drawing is at p * scale + (x, y).

class Viewport {
  static MARGIN = 30;
  static MOST_ZOOM = 400;

  constructor(element, size, { onChange, onPoint }) {
    Object.assign(this, { element, size, onChange, onPoint });
    this.pointers = new Map();
    this.width = this.height = 0;
    this.reset();
    element.addEventListener("pointerdown", (event) => this.press(event));
    element.addEventListener("pointermove", (event) => this.move(event));
    for (const type of ["pointerup", "pointercancel"]) {
      element.addEventListener(type, (event) => this.pointers.delete(event.pointerId));
    }
    element.addEventListener("mouseleave", () => onPoint(null));
    element.addEventListener("dblclick", (event) => this.zoomBy(2, this.locate(event)));
    element.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    element.addEventListener("keydown", (event) => this.key(event));
  }

  // The view is kept as a centre and a zoom, so that it survives a change of size.
  get scale() {
    const room = (pixels, extent) => Math.max(pixels - 2 * Viewport.MARGIN, 1) / Math.max(extent, 1);
    return this.zoom * Math.min(room(this.width, this.size[0]), room(this.height, this.size[1]));
  }

  get x() {
    return this.width / 2 - this.centre[0] * this.scale;
  }

  get y() {
    return this.height / 2 - this.centre[1] * this.scale;
  }

  reset() {
    this.look([this.size[0] / 2, this.size[1] / 2], 1);
  }

  look(centre, zoom) {
    Object.assign(this, { centre, zoom });
    this.onChange();
  }

  panBy(dx, dy) {
    this.look([this.centre[0] - dx / this.scale, this.centre[1] - dy / this.scale], this.zoom);
  }

  zoomBy(factor, [x, y] = [this.width / 2, this.height / 2]) {
    const [dx, dy] = [x - this.width / 2, y - this.height / 2];
    this.panBy(-dx, -dy);
    this.zoom = Math.min(Math.max(this.zoom * factor, 1 / Viewport.MOST_ZOOM), Viewport.MOST_ZOOM);
    this.panBy(dx, dy);
  }

  locate(event) {
    const box = this.element.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  press(event) {
    if (event.button !== 0) return;
    this.element.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, this.locate(event));
    this.onPoint(this.locate(event));
  }

  move(event) {
    const now = this.locate(event);
    const before = this.pointers.get(event.pointerId);
    if (!before) return this.onPoint(now);
    this.pointers.set(event.pointerId, now);
    const other = [...this.pointers.values()].find((point) => point !== now);
    if (!other) return this.panBy(now[0] - before[0], now[1] - before[1]);
    const apart = (point) => Math.max(Math.hypot(point[0] - other[0], point[1] - other[1]), 1);
    this.zoomBy(apart(now) / apart(before), other);
  }

  wheel(event) {
    // Until the map is clicked the wheel scrolls the page, so a reader is not trapped on the way down.
    if (document.activeElement !== this.element && !event.ctrlKey) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    this.zoomBy(Math.exp(-pixels / 400), this.locate(event));
  }

  key(event) {
    const pan = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
    if (event.ctrlKey || event.metaKey || !(pan || factor)) return;
    event.preventDefault();
    if (pan) this.panBy(...pan);
    else this.zoomBy(factor);
  }
}
