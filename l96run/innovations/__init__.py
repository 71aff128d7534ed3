"""The record of innovations, the mask of those that count, and their sums. It knows no config and no file."""
