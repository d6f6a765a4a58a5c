"""Has `dvc exp run` start from this study's params.yaml, and change only what `-S` names."""

from pipeline.project.experiments import register

register()
