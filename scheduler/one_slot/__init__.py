"""Prices, rules and searches for the paper's case, in which every update takes one slot."""
