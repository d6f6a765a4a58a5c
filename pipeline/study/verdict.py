"""The last lines of a run."""

from pipeline.study.outputs import REPORT


def print_verdict() -> None:
    """From the report's own files, so that a run which DVC restored says it too."""
    for name in ("answers.txt", "health.txt"):
        if (file := REPORT / name).exists():
            print(f"\n{file.read_text(encoding='utf-8')}", end="")
    if (page := REPORT / "index.html").exists():
        print(f"The report is {page.absolute()}")
