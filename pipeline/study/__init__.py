"""A study: the inputs that its settings name, and its files under data/."""
