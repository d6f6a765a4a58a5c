"""A problem as users state it, and as arrays for the one-slot case and for the general one."""
