"""Writes obs_seq.final files record by record, as DART's source does."""

import struct
from pathlib import Path

import numpy as np

TYPES = {5: "RADIOSONDE_TEMPERATURE", 12: "AMSUA_TB", 261: "SEVIRI_TB", 4: "GPSRO_REFRACTIVITY"}
EXTRAS = {
    12: [["mw"], [170.0, 40.0], [1, 19, 3, 7], [-888888.0, -888888.0], [3.0, 5.0, 15.0, 0.1, 0.3], [1]],
    261: [["visir"], [180.0, 45.0, 207.0, 28.9], [12, 4, 21, 6], [-888888.0], [1]],
    # Its numbers, and those of a forward operator computed elsewhere, could be taken for a time and a variance.
    4: [["gpsroref", 3], [0.0], [2, -123], [3.5], [2.5, 2.6]],
}
LOCATIONS = {
    "loc1d": lambda u, v: [u],
    "loc3d": lambda u, v: [6 * u, v - 0.5, 1e5 * v, 2],
    "loc2s": lambda u, v: [6 * u, v - 0.5],
    "loc2D": lambda u, v: [u, v],
    "loc3Dxyz": lambda u, v: [1e4 * u, 1e4 * v, 50.0],
    "loc3Dchan": lambda u, v: [1e4 * u, 1e4 * v, 50.0],
    "loc3a": lambda u, v: [6 * u, 5 + v, 2.0, 1],
    "loc2a": lambda u, v: [6 * u, 5 + v, 1],
    "loc1c": lambda u, v: [1e3 * v, 3],
}
COPIES = ("prior ensemble mean", "posterior ensemble mean", "prior ensemble spread", "posterior ensemble spread")


def observations(count, seed=0, day=153005):
    """Of each kind, and with every DART QC."""
    rng = np.random.default_rng(seed)
    value, omb = 280 + rng.normal(size=count), rng.normal(size=count)
    qc = rng.choice([0, 0, 0, 0, 0, 1, 2, 4, 7], count)
    return {
        "observation": value,
        COPIES[0]: np.where(qc == 4, -888888, value - omb),
        COPIES[1]: np.where((qc == 4) | (qc == 2), -888888, value - 0.8 * omb),
        COPIES[2]: rng.uniform(0.3, 0.6, count),
        COPIES[3]: rng.uniform(0.1, 0.3, count),
        "qc": qc,
        "kind": rng.choice(list(TYPES), count),
        "u": rng.random(count),
        "v": rng.random(count),
        "seconds": np.sort(rng.integers(0, 21600, count)),
        "days": np.full(count, day),
        "r": rng.uniform(0.5, 1, count),
    }


def write(path, rows, tag="loc3d", binary=None, members=2):
    """`binary` is a byte order and a real, such as '<d'. Each list below is one line or Fortran record."""
    copies = [name for name in ("observation", *COPIES) if name in rows]
    labels = [*copies, *(f"prior ensemble member {k + 1:6}" for k in range(members))]
    count, text = rows["kind"].size, not binary
    sizes = [len(labels), 2, count, count]
    lines = [["obs_sequence"], ["obs_type_definitions"], [len(TYPES)], *([k, n.ljust(31)] for k, n in TYPES.items())]
    lines += [["num_copies:", sizes[0], "num_qc:", 2], ["num_obs:", count, "max_num_obs:", count]] if text else [sizes]
    lines += [[label.ljust(64)] for label in (*labels, "Data QC", "DART quality control")]
    lines += [["first:", 1, "last:", count] if text else [1, count]]
    for k in range(count):
        row = {name: values[k].item() for name, values in rows.items()}
        lines += [["OBS", k + 1]] * text + [[float(row[name])] for name in copies] + [[279.5]] * members
        lines += [[0.0], [float(row["qc"])], [k or -1, k + 2 if k + 1 < count else -1, -1]] + [["obdef"], [tag]] * text
        lines += [LOCATIONS[tag](row["u"], row["v"]), *[["kind"]] * text, [row["kind"]], *EXTRAS.get(row["kind"], [])]
        lines += [[row["seconds"], row["days"]], [float(row["r"])]]
    Path(path).write_bytes(b"".join(_record(line, *binary) if binary else _line(line) for line in lines))
    return path


def _line(items):
    return " ".join(map(str, items)).encode() + b"\n"


def _record(items, order, real):
    codes = {int: order + "i", float: order + real}
    body = b"".join(item.encode() if isinstance(item, str) else struct.pack(codes[type(item)], item) for item in items)
    marker = struct.pack(order + "i", len(body))
    return marker + body + marker
