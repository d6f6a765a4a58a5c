"""Gives `dvc exp run`, which composes conf/ by itself, the resolver that config.yaml uses."""

from pipeline.project.watch import register_resolver

register_resolver()
