"""Config to nature to cycles to file: the only owner of the truth, the time loop and the files."""
