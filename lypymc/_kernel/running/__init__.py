"""The compiled kernel: its source, its compilation and its calls."""
