// A state along a line of sites, or the few variables of a small model against time.
const LINES = ["background", "analysis", "smoothed", "truth"];
const TRAIL = 40;  // Cycles that a model with few variables shows behind the slider.
const MARGIN = {left: 56, right: 14, top: 26, bottom: 22};

function counting(first, end) {
  return Array.from({length: end - first}, (_, k) => first + k);
}

function isWithheldIn(when, frame) {
  return Array.isArray(when) ? when.includes(frame) : when;
}

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low < high ? [low, high] : low === high && low ? [low - Math.abs(low) / 2, low + Math.abs(low) / 2] : [-1, 1];
}

function ticks([low, high], most, smallest = 0) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = Math.max(smallest, [1, 2, 5, 10].map((m) => m * decade).find((s) => (high - low) / s <= most));
  return counting(Math.ceil(low / step), Math.floor(high / step) + 1).map((k) => Number((k * step).toPrecision(14)));
}

function tickText(value, reach) {
  return value && (reach < 1e-3 || reach >= 1e7) ? value.toExponential() : String(value);
}

class Curves {
  constructor(root, replay, isTicked) {
    Object.assign(this, replay, {root, isTicked, places: unpack(replay.places), panels: []});
    for (const name in this.data) this.data[name] = unpack(this.data[name]);
    this.reference = ["truth", "analysis", "background"].find((name) => this.data[name]);
    this.reach = [0, this.places.reduce((far, place) => (place < this.size ? Math.max(far, place) : far), this.size - 1)];
    this.firstFrame = this.variables ? TRAIL : 0;  // One cycle alone would be a dot.
    root.classList.toggle("paired", Boolean(this.variables));
    for (const site of this.variables ? counting(0, this.size) : [null]) {
      for (const relative of [false, true]) this.addPanel(site, relative);
    }
  }

  addPanel(site, relative) {
    const svg = document.getElementById("panel").content.firstElementChild.cloneNode(true);
    const subject = site === null ? this.title : `${this.variables[site]} against time`;
    const title = relative ? `the same, minus the ${this.reference}` : subject;
    const panel = {svg, site, relative, title, key: subject + title, label: svg.querySelector("text")};
    svg.setAttribute("aria-label", title);
    // The axis holds most of the run, so that it stays still. It stretches for a cycle that needs more.
    const every = Math.ceil(this.cycles.length / 60);
    const sample = counting(0, this.cycles.length).filter((frame) => frame % every === 0);
    const extents = sample.map((frame) => extent(this.curves(panel, frame).flatMap((curve) => curve.y)));
    const outer = (side, sign) => extents.map((e) => e[side]).sort((a, b) => sign * (a - b))[sample.length >> 4];
    panel.usual = [outer(0, 1), outer(1, -1)];
    this.root.append(svg);
    this.panels.push(panel);
  }

  /** Between two sites, the state is interpolated as a station would. */
  state(name, frame, position) {
    const at = (site) => this.data[name][frame * this.size + (site % this.size)];
    const site = Math.floor(position), share = position - site;
    return share ? (1 - share) * at(site) + share * at(site + 1) : at(site);
  }

  /** What one panel shows: along the sites at one cycle, or one variable over the cycles up to it. */
  curves({site, relative}, frame) {
    const frames = site === null ? [frame] : counting(Math.max(0, frame - TRAIL), frame + 1);
    const across = (f, position) => (site === null ? position : this.times[f]);
    const offset = (f, position) => (relative ? this.state(this.reference, f, position) : -this.offset);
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
    const marks = ["observation", "withheld"].map((name) => ({name, isDotted: true, x: [], y: []}));
    const count = this.withheld.length, doMove = this.places.length > count;
    for (const f of frames) {
      this.withheld.forEach((when, station) => {
        const isWithheld = isWithheldIn(when, f);
        const position = this.places[(doMove ? f * count : 0) + station];
        if (site === null ? !(position < this.size) : position !== site) return;
        marks[Number(isWithheld)].x.push(across(f, position));
        marks[Number(isWithheld)].y.push(this.data.observation[f * count + station] - offset(f, position));
      });
    }
    return [...curves, ...marks];
  }

  drawPanel(panel, frame) {
    const curves = this.curves(panel, frame).filter(({name}) => this.isTicked(name)), {svg} = panel;
    const first = Math.max(0, frame - TRAIL), last = Math.min(first + TRAIL, this.cycles.length - 1);
    const across = extent(panel.site === null ? this.reach : [this.times[first], this.times[last]]);
    const hasUsualReach = !panel.relative || this.isTicked("observation");  // Without them, zoom in.
    const up = extent([...(hasUsualReach ? panel.usual : []), ...curves.flatMap((curve) => curve.y)]);
    const {width, height} = svg.getBoundingClientRect();
    const scale = ([low, high], from, to) => (value) => (from + ((value - low) / (high - low)) * (to - from)).toFixed(1);
    const levels = ticks(up, 6), texts = levels.map((level) => tickText(level, Math.max(...up.map(Math.abs))));
    const left = Math.max(MARGIN.left, 12 + 8 * Math.max(...texts.map((text) => text.length)));
    const X = scale(across, left, width - MARGIN.right), Y = scale(up, height - MARGIN.bottom, MARGIN.top);

    for (const path of svg.querySelectorAll(":scope > path")) path.setAttribute("d", "");
    for (const {name, isBand, isDotted, x, y} of curves) {
      let isJoined = false;
      const steps = y.map((value, k) => {
        const move = !Number.isFinite(value) ? "" : `${isJoined ? "L" : "M"}${X(x[k])} ${Y(value)}h0`;
        isJoined = Boolean(move) && !isDotted;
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
    const grid = svg.querySelector(".axes path");
    grid.setAttribute("d", levels.map((level) => `M${left} ${Y(level)}H${width - MARGIN.right}`).join(""));
    grid.parentNode.replaceChildren(
      grid,
      label(panel.title, width < 420 ? 0 : left, 16, "start"),
      ...levels.map((level, k) => label(texts[k], left - 8, Number(Y(level)) + 4, "end")),
      ...ticks(across, Math.max(2, width / 70), panel.site === null ? 1 : 0).map((place) => label(place, X(place), height - 5, "middle")),
    );
  }

  draw(frame) {
    for (const panel of this.panels) this.drawPanel(panel, frame);
  }
}
