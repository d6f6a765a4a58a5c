"""From a receiver and a policy of your own to a figure and LaTeX tables.

    python examples/follow_up.py FOLDER [OVERRIDE ...]

It makes a study in FOLDER, and copies own_receiver.py and own_policy.py into it for you to edit.
The footage is the generated scenes, whose traffic stops and goes, unless an override names yours.
`pdflatex paper.tex` there then makes a page of the results.
"""

import shutil
import sys
from pathlib import Path

from pipeline import InputError, Study

SETTINGS = (
    "max_age=20",
    "paper_figures=false",
    "tasks=[segmentation]",
    "task.segmentation.receiver=lanes",
    "scheduler.policies=[mgf,maf,own_policy:most_stale]",
)
PAPER = r"""\documentclass{article}
\usepackage{booktabs,graphicx}
\begin{document}
\noindent\includegraphics[width=\linewidth]{figure.pdf}
\input{tables.tex}
\end{document}
"""


def main(folder: str, *overrides: str) -> None:
    is_new = not Path(folder, "dvc.yaml").exists()
    study = Study.create(folder, exist_ok=True)
    if is_new:  # A second run keeps your edits.
        for name in ("own_receiver.py", "own_policy.py"):
            shutil.copy(Path(__file__).with_name(name), study.folder)
        config = study.folder / "conf/receiver/lanes.yaml"
        config.parent.mkdir(exist_ok=True)
        config.write_text("_target_: own_receiver.Lanes\n", encoding="utf-8")
    study.run(*SETTINGS, *overrides)

    figure = study.plot("receivers-segmentation", "fig4b", gap=True)
    figure.savefig(study.folder / "figure.pdf")
    tables = study.latex("receivers-segmentation", "fig4b")
    (study.folder / "tables.tex").write_text(tables, encoding="utf-8")
    (study.folder / "paper.tex").write_text(PAPER, encoding="utf-8")
    print(f"Wrote figure.pdf, tables.tex and paper.tex in {study.folder}.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except InputError as error:
        sys.exit(str(error))
