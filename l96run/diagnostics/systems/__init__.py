"""Statistics and a verdict for one type of observation, from rows that need no fixed network."""
