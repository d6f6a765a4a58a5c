"""How many cameras a link carries, and what each should send. docs/capacity.md has the method."""
