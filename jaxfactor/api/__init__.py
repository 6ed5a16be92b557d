"""The public functions and result types, by topic: their signatures, types and docstrings."""
