"""Speed measurements: `python -m bench [SUITE ...]`."""
