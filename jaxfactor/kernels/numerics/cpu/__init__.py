"""Workarounds for XLA on a CPU, each beside the plain version that it must agree with."""
