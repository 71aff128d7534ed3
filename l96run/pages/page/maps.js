// Fields on a grid of two axes, with the stations that observed in each cycle.
const MISSING = "#bbbbbb";

class Maps {
  constructor(root, replay, isTicked) {
    Object.assign(this, replay, {isTicked, across: unpack(replay.across), up: unpack(replay.up), firstFrame: 0});
    root.classList.add("maps");
    for (const map of this.maps) {
      const figure = document.getElementById("map").content.firstElementChild.cloneNode(true);
      Object.assign(map, {shades: bytes(map.shades), canvas: figure.querySelector("canvas")});
      figure.querySelector("figcaption").textContent = map.label;
      map.canvas.setAttribute("aria-label", map.label);
      figure.querySelectorAll("span").forEach((end, k) => (end.textContent = map.ends[k]));
      figure.querySelector("i").style.background = `linear-gradient(to right, ${map.colours})`;
      root.append(figure);
    }
  }

  draw(frame) {
    for (const map of this.maps) {
      const {canvas} = map, [rows, columns] = this.shape;
      canvas.width = Math.max(columns, Math.round(canvas.clientWidth * devicePixelRatio));
      canvas.height = Math.round(canvas.width * this.proportion);
      const X = (x) => ((x + 0.5) * canvas.width) / columns, Y = (y) => canvas.height * (1 - (y + 0.5) / rows);
      const pen = canvas.getContext("2d");
      for (const row of counting(0, rows)) {
        for (const column of counting(0, columns)) {
          const [left, right, top, bottom] = [X(column - 0.5), X(column + 0.5), Y(row + 0.5), Y(row - 0.5)].map(Math.round);
          pen.fillStyle = map.colours[map.shades[(frame * rows + row) * columns + column]] ?? MISSING;
          pen.fillRect(left, top, right - left, bottom - top);
        }
      }
      if (map !== this.maps[0] || this.maps.length === 1) this.markStations(pen, frame, X, Y);
    }
  }

  markStations(pen, frame, X, Y) {
    const count = this.withheld.length, radius = Math.max(1, pen.canvas.width / (80 + 6 * Math.sqrt(count)));
    this.withheld.forEach((when, station) => {
      const isWithheld = isWithheldIn(when, frame);
      if (!this.isTicked(isWithheld ? "withheld" : "observation")) return;
      const k = frame * count + station;
      pen.beginPath();
      pen.arc(X(this.across[k]), Y(this.up[k]), isWithheld ? 2 * radius : radius, 0, 2 * Math.PI);
      [pen.fillStyle, pen.strokeStyle] = isWithheld ? ["white", "black"] : ["black", "white"];
      pen.stroke();
      pen.fill();
    });
  }
}
