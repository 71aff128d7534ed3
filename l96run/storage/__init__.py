"""Result files: their layout, and how they are written safely and read back."""
