// One slider for all runs. It steps through the times that any of them has, and each shows its latest cycle.
function bytes(text) {
  return Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
}

function unpack(text) {
  return new Float32Array(bytes(text).buffer);
}

class Run {
  constructor(root, isTicked) {
    const replay = JSON.parse(root.querySelector("script").textContent);
    Object.assign(this, {cycles: replay.cycles, times: replay.times.slice(0, -1), end: replay.times.at(-1)});
    this.scores = replay.scores.map(([label, values]) => [label, unpack(values)]);
    this.output = root.querySelector("output");
    this.view = new (replay.maps ? Maps : Curves)(root.querySelector(".panels"), replay, isTicked);
  }

  draw(time) {
    const frame = Math.max(0, this.times.findLastIndex((own) => own <= time));
    const known = this.scores.filter(([, values]) => Number.isFinite(values[frame]));
    this.output.textContent = [
      `cycle ${this.cycles[frame]}`,
      `time ${Number(this.times[frame].toPrecision(8))}${time > this.end ? " (this run has ended)" : ""}`,
      ...known.map(([label, values]) => `${label} ${values[frame].toPrecision(3)}`),
    ].join(" · ");
    this.view.draw(frame);
  }
}

class Player {
  constructor(root) {
    const isTicked = (name) => root.querySelector(`[name=${name}]`)?.checked ?? true;
    this.runs = [...root.querySelectorAll(".replay")].map((part) => new Run(part, isTicked));
    this.times = [...new Set(this.runs.flatMap((run) => run.times))].sort((a, b) => a - b);
    this.slider = root.querySelector("[type=range]");
    this.slider.max = this.times.length - 1;
    this.slider.value = Math.max(...this.runs.map((run) => run.view.firstFrame));
    this.button = root.querySelector("button");
    root.addEventListener("input", () => this.draw());
    addEventListener("resize", () => this.draw());
    this.button.addEventListener("click", () => this.play(!this.timer));
    addEventListener("keydown", (event) => this.step(event));
    this.shareScales();
    this.draw();
  }

  /** The same panel of two runs of one field gets the same axis. */
  shareScales() {
    const panels = this.runs.flatMap(({view}) => (view.panels ?? []).map((panel) => [`${view.subject} ${panel.key}`, panel]));
    const shared = panels.map(([key]) => extent(panels.flatMap(([other, {usual}]) => (other === key ? usual : []))));
    panels.forEach(([, panel], k) => (panel.usual = shared[k]));
  }

  /** The arrow keys work anywhere on the page, but on the slider, which has its own, and on what they scroll. */
  step(event) {
    const change = {ArrowLeft: -1, ArrowRight: 1}[event.key], {target} = event;
    const isTaken = target === this.slider || (target.matches?.(".picture, .scroll") && target.scrollWidth > target.clientWidth);
    if (!change || isTaken || event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    this.slider.value = Number(this.slider.value) + change;
    this.draw();
  }

  draw() {
    for (const run of this.runs) run.draw(this.times[this.slider.value]);
  }

  play(isWanted) {
    clearInterval(this.timer);
    this.button.textContent = isWanted ? "Pause" : "Play";
    if (isWanted && this.slider.value === this.slider.max) this.slider.value = 0;
    this.timer = isWanted && setInterval(() => {
      this.slider.stepUp();
      this.draw();
      if (this.slider.value === this.slider.max) this.play(false);
    }, 120);
  }
}

for (const root of document.querySelectorAll(".player")) new Player(root);
