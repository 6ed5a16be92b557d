"""The public functions that work over windows: their checks, threads and labels."""
