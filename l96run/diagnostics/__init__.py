"""Statistics of a run, as pure functions of blocks of arrays. Memory does not grow with the cycles."""
