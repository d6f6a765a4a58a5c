"""A study's ways of sending: which it lists, what arrives by each, and what is stored of them."""
