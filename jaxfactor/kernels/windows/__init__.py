"""Estimation over rolling windows, and its out-of-sample evaluation."""
