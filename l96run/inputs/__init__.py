"""Every file that users bring: `formats` gives a labelled table, and `layouts` says what its numbers mean."""
