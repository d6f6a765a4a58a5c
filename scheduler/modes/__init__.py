"""Prices, rules and searches for the general case: long updates, several modes and promises."""
