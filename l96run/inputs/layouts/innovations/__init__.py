"""Another system's output: from its files to the rows of each type of observation."""
