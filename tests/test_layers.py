"""Imports run only downward through the layers that docs/architecture.md draws."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter

from scheduler._moved import read_table
from tests.project.harness import CHECKOUT

FILES = {
    ".".join(file.relative_to(CHECKOUT).with_suffix("").parts).removesuffix(".__init__"): file
    for package in ("pipeline", "scheduler")
    for file in (CHECKOUT / package).rglob("*.py")
}
# Plain rows, which released folders need at this path.
PLAIN = "pipeline.evaluation.records"
ENTRY_POINTS = ("pipeline", "pipeline.__main__")


def layers():
    """Each part's height in the picture, whose rows end with the parts' names."""
    page = (CHECKOUT / "docs/architecture.md").read_text(encoding="utf-8")
    picture = page.partition("## Layers")[2].split("```")[1]
    rows = re.findall(r"^│.*?│(.*)│$", picture, re.M)
    return {name: -row for row, names in enumerate(rows) for name in names.split()}


def part_of(module):
    package, *inner = module.split(".")
    return package if package == "scheduler" else inner[0]


def imports_of(module):
    """Wherever in the file they stand."""
    for node in ast.walk(ast.parse(FILES[module].read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in FILES else node.module


GRAPH = {module: set(imports_of(module)) for module in FILES if module not in ENTRY_POINTS}
OURS = {module: imported & FILES.keys() for module, imported in GRAPH.items()}


def test_the_picture_names_every_part():
    assert layers().keys() == set(map(part_of, GRAPH))


def test_no_import_runs_upward():
    height = layers()
    upward = [
        f"{module} imports {other}"
        for module, imported in OURS.items()
        for other in imported - {PLAIN}
        if other in ENTRY_POINTS or height[part_of(other)] > height[part_of(module)]
    ]
    assert upward == [] and OURS[PLAIN] == set()


def test_there_is_no_cycle():
    assert set(TopologicalSorter(OURS).static_order()) >= OURS.keys()


def test_the_scheduler_needs_none_of_the_pipelines_libraries():
    imported = {
        name.partition(".")[0] for m in GRAPH if part_of(m) == "scheduler" for name in GRAPH[m]
    }
    assert "numba" in imported
    assert not imported & {"pipeline", "torch", "cv2", "hydra", "dvc"}


def test_nothing_imports_an_old_name():
    tables = (read_table(CHECKOUT / name / "moved.txt") for name in ("pipeline", "scheduler"))
    gone = {module for table in tables for module in table} - FILES.keys()
    assert {module: names & gone for module, names in GRAPH.items() if names & gone} == {}


def test_no_two_classes_share_a_name():
    bodies = (ast.parse(file.read_bytes()).body for file in FILES.values())
    names = Counter(node.name for body in bodies for node in body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []
