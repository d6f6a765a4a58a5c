"""Gives `dvc exp run`, which composes conf/ by itself, the defaults and resolvers that it uses."""

from pipeline.project.compose import register

register()
