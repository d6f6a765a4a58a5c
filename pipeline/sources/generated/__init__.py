"""The demo's traffic scenes, with every vehicle's box known."""
