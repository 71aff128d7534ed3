"""Other people's files: a module for each format, all giving one labelled table."""
