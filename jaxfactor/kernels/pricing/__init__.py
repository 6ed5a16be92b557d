"""Sharpe ratios, discount factors, pricing errors and tests of them."""
