"""Devices, threads, memory and compiling: how work is laid out, whatever the work is."""
