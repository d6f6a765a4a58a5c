"""Rules played through the slots."""
