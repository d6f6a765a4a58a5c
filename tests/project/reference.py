"""The tables of docs/configuration.md. `python -m tests.project.reference` brings them up to date.

Names, choices and defaults come from conf/ and the settings' classes. The last column is kept
from the page, and is blank for a new row.
"""

import json
import re

from pipeline.project.compose import choices_of, compose_unresolved, groups_of, leaves, read_yaml
from tests.project.harness import CHECKOUT

PAGE, CONF = CHECKOUT / "docs/configuration.md", CHECKOUT / "conf"
# Options of a group's choice, which its own page explains.
ELSEWHERE = ("segmenter.", "detector.", "adapt.teacher.", "task.", "send.", "traffic.", "executor.")
SWEEPS = ("measured.", "synthetic.")
DERIVED = ("watch.", "version", "profile", "videos.source")


def group_rows():
    defaults = [e for e in read_yaml(CONF / "config.yaml")["defaults"] if isinstance(e, dict)]
    chosen = {group: name for entry in defaults for group, name in entry.items()}
    rows = {}
    for group in groups_of(CONF):
        folder, _, setting = group.partition("@")
        if not setting.startswith(f"{folder}."):
            names = sorted(choices_of(folder, CONF), key=lambda name: name != chosen[group])
            rows[setting or folder] = ", ".join(f"`{name}`" for name in names)
    return rows


def setting_rows():
    rows = {}
    for source in choices_of("videos", CONF):
        for name, value in _settings(compose_unresolved(CONF, [f"videos={source}"])):
            if not name.startswith(ELSEWHERE + SWEEPS + DERIVED):
                rows.setdefault(name, _text(value))
    return dict(sorted(rows.items(), key=lambda row: row[0].rpartition(".")[0]))


def _settings(tree):
    yield from leaves(tree)
    yield "regions.videos", tree["regions"]["videos"]


def _text(value):
    text = re.sub(r'"|\$\{(\w+)\}', r"\1", json.dumps(value, separators=(",", ":")))
    return "required" if value == "???" else f"`{text}`" if len(text) < 45 else "a list"


def current_page():
    page = PAGE.read_text(encoding="utf-8")
    meanings = dict(re.findall(r"^\| `([\w.]+)` \|.*\| ?(.*?) ?\|$", page, re.M))
    for heading, rows in (("group", group_rows()), ("setting", setting_rows())):
        table = "".join(f"| `{n}` | {text} | {meanings.get(n, '')} |\n" for n, text in rows.items())
        found = re.search(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)*)", page, re.M)
        page = page[: found.start(1)] + table + page[found.end(1) :]
    return page


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
