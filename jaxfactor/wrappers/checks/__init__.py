"""What each model checks of pandas and NumPy input, and reports about its result."""
