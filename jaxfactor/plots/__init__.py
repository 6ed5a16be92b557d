"""Plots. They need matplotlib: `pip install ".[plots]"`."""
