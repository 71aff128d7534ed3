"""What a process needs besides the science: errors, threads, signals, progress, random streams and whole files."""
