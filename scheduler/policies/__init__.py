"""The rules that decide each slot."""
