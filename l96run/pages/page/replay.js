"use strict";
const LINES = ["background", "analysis", "smoothed", "truth"];
const TRAIL = 40;  // Cycles that a model with few variables shows behind the slider.
const MARGIN = {left: 56, right: 14, top: 26, bottom: 22};

function unpack(text) {
  return new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function counting(first, end) {
  return Array.from({length: end - first}, (_, k) => first + k);
}

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low < high ? [low, high] : low === high ? [low - 1, high + 1] : [-1, 1];
}

function ticks([low, high], most, smallest = 0) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = Math.max(smallest, [1, 2, 5, 10].map((m) => m * decade).find((s) => (high - low) / s <= most));
  return counting(Math.ceil(low / step), Math.floor(high / step) + 1).map((k) => Number((k * step).toPrecision(10)));
}

class Replay {
  constructor(root) {
    Object.assign(this, JSON.parse(root.querySelector("script").textContent));
    for (const name in this.data) this.data[name] = unpack(this.data[name]);
    this.root = root;
    this.slider = root.querySelector("[type=range]");
    this.button = root.querySelector("button");
    this.reference = ["truth", "analysis", "background"].find((name) => this.data[name]);
    this.panels = [];
    if (this.variables) this.slider.value = TRAIL;  // One cycle alone would be a dot.
    root.querySelector(".panels").classList.toggle("paired", Boolean(this.variables));
    for (const site of this.variables ? counting(0, this.size) : [null]) {
      for (const relative of [false, true]) this.addPanel(site, relative);
    }
    root.addEventListener("input", () => this.draw());
    addEventListener("resize", () => this.draw());
    this.button.addEventListener("click", () => this.play(!this.timer));
    this.draw();
  }

  addPanel(site, relative) {
    const svg = document.getElementById("panel").content.firstElementChild.cloneNode(true);
    const subject = site === null ? "the state at each site" : `${this.variables[site]} at each cycle`;
    const title = relative ? `the same, minus the ${this.reference}` : subject;
    const panel = {svg, site, relative, title, label: svg.querySelector("text")};
    svg.setAttribute("aria-label", title);
    // The axis holds most of the run, so that it stays still. It stretches for a cycle that needs more.
    const every = Math.ceil(this.cycles.length / 60);
    const sample = counting(0, this.cycles.length).filter((frame) => frame % every === 0);
    const extents = sample.map((frame) => extent(this.curves(panel, frame).flatMap((curve) => curve.y)));
    const outer = (side, sign) => extents.map((e) => e[side]).sort((a, b) => sign * (a - b))[sample.length >> 4];
    panel.usual = [outer(0, 1), outer(1, -1)];
    this.root.querySelector(".panels").append(svg);
    this.panels.push(panel);
  }

  /** Between two sites, the state is interpolated as a station would. */
  state(name, frame, position) {
    const at = (site) => this.data[name][frame * this.size + (site % this.size)];
    const site = Math.floor(position), share = position - site;
    return share ? (1 - share) * at(site) + share * at(site + 1) : at(site);
  }

  /** What one panel shows: along the ring at one cycle, or one variable over the cycles up to it. */
  curves({site, relative}, frame) {
    const frames = site === null ? [frame] : counting(Math.max(0, frame - TRAIL), frame + 1);
    const across = (f, position) => (site === null ? position : this.cycles[f]);
    const offset = (f, position) => (relative ? this.state(this.reference, f, position) : 0);
    const places = frames.flatMap((f) => (site === null ? counting(0, this.size) : [site]).map((p) => [f, p]));
    const x = places.map((place) => across(...place)), curves = [];
    for (const name of LINES.filter((name) => this.data[name])) {
      const y = places.map((place) => this.state(name, ...place) - offset(...place));
      curves.push({name, x, y});
      if (this.data[`${name}_spread`]) {
        const edge = (sign) => places.map((place, k) => y[k] + 2 * sign * this.state(`${name}_spread`, ...place));
        curves.push({name, isBand: true, x: [...x, ...[...x].reverse()], y: [...edge(1), ...edge(-1).reverse()]});
      }
    }
    const observed = {name: "observation", x: [], y: []};
    for (const f of frames) {
      this.stations.forEach((position, station) => {
        if (site !== null && position !== site) return;
        observed.x.push(across(f, position));
        observed.y.push(this.data.observation[f * this.stations.length + station] - offset(f, position));
      });
    }
    return [...curves, observed];
  }

  drawPanel(panel, frame) {
    const isTicked = ({name}) => this.root.querySelector(`[name=${name}]`)?.checked;
    const curves = this.curves(panel, frame).filter(isTicked), {svg} = panel;
    const first = Math.max(0, frame - TRAIL), last = Math.min(first + TRAIL, this.cycles.length - 1);
    const across = extent(panel.site === null ? [0, this.size - 1, ...this.stations] : [this.cycles[first], this.cycles[last]]);
    const hasUsualReach = !panel.relative || isTicked({name: "observation"}) !== false;  // Without them, zoom in.
    const up = extent([...(hasUsualReach ? panel.usual : []), ...curves.flatMap((curve) => curve.y)]);
    const {width, height} = svg.getBoundingClientRect();
    const scale = ([low, high], from, to) => (value) => (from + ((value - low) / (high - low)) * (to - from)).toFixed(1);
    const X = scale(across, MARGIN.left, width - MARGIN.right), Y = scale(up, height - MARGIN.bottom, MARGIN.top);

    for (const path of svg.querySelectorAll(":scope > path")) path.setAttribute("d", "");
    for (const {name, isBand, x, y} of curves) {
      let isJoined = false;
      const steps = y.map((value, k) => {
        const move = !Number.isFinite(value) ? "" : `${isJoined ? "L" : "M"}${X(x[k])} ${Y(value)}h0`;
        isJoined = Boolean(move) && name !== "observation";
        return move;
      });
      svg.querySelector(`path[class="${name}${isBand ? " band" : ""}"]`).setAttribute("d", steps.join(""));
    }

    const label = (text, x, y, anchor) => {
      const element = panel.label.cloneNode();
      element.textContent = text;
      for (const [key, value] of Object.entries({x, y, "text-anchor": anchor})) element.setAttribute(key, value);
      return element;
    };
    const grid = svg.querySelector(".axes path"), levels = ticks(up, 6);
    grid.setAttribute("d", levels.map((level) => `M${MARGIN.left} ${Y(level)}H${width - MARGIN.right}`).join(""));
    grid.parentNode.replaceChildren(
      grid,
      label(panel.title, MARGIN.left, 16, "start"),
      ...levels.map((level) => label(level, MARGIN.left - 8, Number(Y(level)) + 4, "end")),
      ...ticks(across, Math.max(2, width / 70), 1).map((place) => label(place, X(place), height - 5, "middle")),
    );
  }

  draw() {
    const frame = Number(this.slider.value), cycle = this.cycles[frame];
    const parts = [`cycle ${cycle}`, `time ${Number((cycle * this.interval).toPrecision(8))}`];
    const rms = (at) => Math.sqrt(counting(0, this.size).reduce((sum, site) => sum + at(site) ** 2, 0) / this.size);
    for (const name of ["background", "analysis"].filter((name) => this.data[name])) {
      const error = this.data.truth ? rms((site) => this.state(name, frame, site) - this.state("truth", frame, site)) : NaN;
      const spread = this.data[`${name}_spread`] ? rms((site) => this.state(`${name}_spread`, frame, site)) : NaN;
      const known = Object.entries({RMSE: error, spread}).filter(([, value]) => Number.isFinite(value));
      if (known.length) parts.push(`${name} ${known.map(([key, value]) => `${key} ${value.toPrecision(3)}`).join(", ")}`);
    }
    this.root.querySelector("output").textContent = parts.join(" · ");
    for (const panel of this.panels) this.drawPanel(panel, frame);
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

for (const root of document.querySelectorAll(".replay")) new Replay(root);
