// One incident on the map, moment by moment.

const REACHED = "#c23b2e";
const SPARED = "#8cc3d4";

function clockText(seconds) {
  return `${Math.floor(seconds / 3600)}:${String(Math.floor(seconds / 60) % 60).padStart(2, "0")}`;
}

class Player {
  static MILLISECONDS = 4000;

  constructor(map, tracks, onRest) {
    Object.assign(this, { map, tracks, onRest });
    for (const id of ["player", "incident", "play", "moment", "clock", "story"]) {
      this[id] = document.getElementById(id);
    }
    this.incident.addEventListener("change", () => this.load(Number(this.incident.value)));
    this.play.addEventListener("click", () => (this.frame ? this.pause() : this.run()));
    this.moment.addEventListener("input", () => {
      this.pause();
      this.show();
    });
    for (const control of [this.incident, this.moment]) control.addEventListener("change", onRest);
  }

  get place() {
    return this.shown && { number: this.shown.number, where: this.shown.where, time: this.moment.value };
  }

  // The incident on show stays, at its moment, if these have it too.
  offer(plays, place = this.place) {
    this.plays = plays.filter(({ track }) => track in this.tracks);
    const options = this.plays.map((play) => new Option(`${play.number}: ${play.where} at ${play.when}`, play.number));
    this.incident.replaceChildren(new Option("none", 0), ...options);
    this.player.hidden = !this.plays.length;
    const same = this.plays.find(({ number, where }) => number === place?.number && where === place.where);
    this.load(same?.number ?? 0, place?.time);
  }

  load(number, time) {
    this.pause();
    const before = this.shown;
    this.shown = this.plays.find((play) => play.number === number);
    this.incident.value = number;
    this.moment.disabled = !this.shown;
    if (this.shown) {
      const { times, end } = this.tracks[this.shown.track];
      const last = Math.min(end, Math.max(times.at(-1) ?? end, this.shown.caught?.stop ?? 0));
      // Whole minutes from the start, with room for the last arrival.
      const max = this.shown.start + 60 * Math.ceil((last - this.shown.start) / 60);
      Object.assign(this.moment, { min: this.shown.start, max, step: 60 });
      this.moment.value = time ?? max;
      if (time === undefined) this.map.reveal(this.shown.sources);
      return this.show();
    }
    this.moment.value = this.moment.min || 0;
    this.clock.value = this.story.textContent = "";
    if (before) this.map.overlay(null);
  }

  run() {
    if (!this.shown) this.load(this.plays[0].number);
    this.map.reveal(this.shown.sources);
    const [min, max, now] = [this.moment.min, this.moment.max, this.moment.value].map(Number);
    // Half of the playing time goes to what happens before the response, however short that is.
    const turn = Math.min(Math.max(this.shown.caught?.stop ?? max, min + 60), max);
    let [time, last] = [now < max ? now : min, performance.now()];
    const advance = () => {
      const pace = (time < turn ? turn - min : max - turn) / Player.MILLISECONDS;
      time = Math.min(time + pace * (performance.now() - last), time < turn ? turn : max);
      last = performance.now();
      this.moment.value = time;
      this.show();
      if (time < max) this.frame = requestAnimationFrame(advance);
      else this.pause();
    };
    this.play.textContent = "Pause";
    this.onRest();
    advance();
  }

  pause() {
    if (this.frame) this.onRest();
    cancelAnimationFrame(this.frame);
    this.frame = null;
    this.play.textContent = "Play";
  }

  show() {
    const { number, track, sources, caught } = this.shown;
    const { nodes, times, counts } = this.tracks[track];
    const now = Number(this.moment.value);
    const by = (seconds) => counts[times.findLastIndex((time) => time <= seconds)] ?? 0;
    const reached = by(Math.min(now, caught?.stop ?? now));
    const classes = [
      { text: "reached", colour: REACHED, nodes: nodes.slice(0, reached) },
      { text: "spared by the response", colour: SPARED, nodes: nodes.slice(reached, by(now)) },
    ];
    this.clock.value = clockText(now);
    const story = this.tell(now);
    if (story !== this.story.textContent) this.story.textContent = story;
    this.map.overlay({
      title: `Incident ${number}, nodes reached by ${clockText(now)}:`,
      classes: classes.filter((kind, index) => !index || kind.nodes.length),
      sources,
      ringing: caught && caught.at <= now ? caught.node : null,
    });
  }

  tell(now) {
    const { where, when, caught, track } = this.shown;
    const start = `It starts at ${where} (ringed) at ${when}.`;
    if (!caught) return `${start} No sensor detects it.`;
    if (now < caught.at) return `${start} No sensor has detected it yet.`;
    const chance = caught.chance < 1 ? `, with a chance of ${Math.round(100 * caught.chance)}%` : "";
    const stop =
      caught.stop > this.tracks[track].end
        ? "The simulation ends before the response."
        : `The response ${now < caught.stop ? "will stop" : "stops"} it at ${clockText(caught.stop)}.`;
    return `${start} The sensor at ${this.map.name(caught.node)} detects it at ${clockText(caught.at)}${chance}. ${stop}`;
  }
}
