"""The problem as users state it, and as arrays."""
