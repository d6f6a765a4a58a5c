"""The settings as typed, plain data, and params.yaml, which holds them."""
