"""A table as LaTeX, which needs only the booktabs package."""

import re
import unicodedata
from collections.abc import Sequence

from pipeline.report.tables import ResultTable

_COMMANDS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    # At the start of a row, LaTeX would take these for options of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
}
_LAST_LATIN_LETTER = "ž"
_COLUMN_CHARACTERS = 56  # about what fits in one column of a two-column paper


def latex_table(table: ResultTable, name: str) -> str:
    """Write a float with the label `tab:NAME`. A wide table spans both columns of the page."""
    columns = list(zip(table.header, *table.rows, strict=True))
    width = sum(max(map(len, column)) + 2 for column in columns)
    kind, size = ("table*", "footnotesize") if width > _COLUMN_CHARACTERS else ("table", "small")
    alignment = "".join("l" if place in table.text else "r" for place in range(len(columns)))
    lines = [
        rf"\begin{{{kind}}}",
        rf"\centering\{size}\setlength{{\tabcolsep}}{{4pt}}",
        r"\setlength{\belowcaptionskip}{4pt}",
        rf"\caption{{{escape(table.caption)}}}",
        rf"\label{{tab:{re.sub(r'[^A-Za-z0-9_.-]', '-', name)}}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        _row(table.header),
        r"\midrule",
        *map(_row, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        rf"\end{{{kind}}}",
    ]
    text = "\n".join(lines) + "\n"
    if max(text) > _LAST_LATIN_LETTER:
        return f"% Some names here need XeLaTeX or LuaLaTeX, and a font that has them.\n{text}"
    return text


def escape(text: str) -> str:
    """Escape the text so that LaTeX prints it as it stands, on one line."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    escaped = "".join(_COMMANDS.get(letter, letter) for letter in text if letter.isprintable())
    return re.sub("-(?=-)", "-{}", escaped)  # Two hyphens would join into a dash.


def _row(cells: Sequence[str]) -> str:
    return " & ".join(map(escape, cells)) + r" \\"
