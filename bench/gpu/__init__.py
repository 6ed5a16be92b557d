"""The main jobs on a GPU, checked and timed within minutes: `python -m bench gpu`."""
