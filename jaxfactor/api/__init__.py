"""The public functions and result types, by topic."""
