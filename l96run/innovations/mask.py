"""Which observations count. Every statistic, test and score asks here."""

from collections.abc import Sequence

import numpy as np

from l96run.runtime.arrays import Array, Block
from l96run.stages.screen import WITHHELD

WEIGHTLESS = 1e3
"""An R this many times every other variance in sight was given to take an observation's weight away."""
Columns = slice | Array
"""The columns of one type of observation."""


def switched_off(block: Block) -> Array | bool:
    """Among observations [cycle, station] of one type: those whose R dwarfs the others', their HBHᵀ and their OMB².

    An observation that really is so noisy has an innovation to match. One in a thousand would be small by chance,
    so where HBHᵀ is not known, R must also dwarf the value observed.
    """
    r = block["r"]
    if not np.fmax.reduce(r, axis=None, initial=0) > WEIGHTLESS * np.fmin.reduce(r, axis=None, initial=np.inf):
        return False
    hbh, y = block.get("hbh", np.nan), block.get("observation", np.nan)
    usual = np.fmax(np.fmin.reduce(r, axis=1, keepdims=True), np.fmax(hbh, block["omb"] ** 2))
    return (r > WEIGHTLESS * usual) & ~(np.isnan(hbh) & (r < y * y))


def counted(block: Block, types: Sequence[Columns] = (slice(None),)) -> Array:
    """The mask [cycle, station] of the observations that count: not missing, switched off or withheld."""
    is_counted = ~np.isnan(block["omb"])
    for columns in types if "r" in block else ():
        of_type: Block = {name: block[name][:, columns] for name in ("omb", "r", "hbh", "observation") if name in block}
        if (is_off := switched_off(of_type)) is not False:
            is_counted[:, columns] &= np.logical_not(is_off)
    return is_counted & (block["qc_flag"] != WITHHELD) if "qc_flag" in block else is_counted
