"""The process that runs DVC for `run_stages`. It answers Ctrl-C during its imports too."""

import sys

from pipeline.project.terminal import exit_status
from pipeline.project.warm import pass_on


def _main() -> None:
    from pipeline.project.repro import run_dvc

    run_dvc(without_inputs="--without-inputs" in sys.argv)


if __name__ == "__main__":
    sys.exit(exit_status(_main, pass_on))
