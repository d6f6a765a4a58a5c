"""Prices on the budgets, and the lower bound that they give."""
