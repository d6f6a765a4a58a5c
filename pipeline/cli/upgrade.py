"""`aoi upgrade`: bring a pipeline folder up to the installed release."""

import argparse
from contextlib import nullcontext
from pathlib import Path

from pipeline.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dry-run", action="store_true", help="list the changes and conflicts, and write nothing"
    )


def run(arguments: argparse.Namespace) -> None:
    from pipeline.project import template, upgrade
    from pipeline.project.folder import check_folder
    from pipeline.project.ownership import check_no_dvc_at_work, own_folder
    from pipeline.project.upgrade import conflicts

    check_folder()
    if template.is_source_checkout(Path()):
        raise InputError("this is the source of aoi-curves itself, which `git pull` upgrades")
    if not template.is_outdated(Path()):
        print("This folder is up to date.")
        return
    with nullcontext() if arguments.dry_run else own_folder():
        check_no_dvc_at_work(Path())
        plan = upgrade.plan_upgrade()
        for name, text in plan.conflicts.items():
            print(f"Conflict in {name}:", *conflicts(text), sep="\n")
        if plan.conflicts and not arguments.dry_run:
            upgrade.write_conflicts(plan)
            files = ", ".join(name + upgrade.MERGE_SUFFIX for name in plan.conflicts)
            raise InputError(
                "your edits and this release change the same lines, so the folder stays as it "
                f"was. Settle the marked lines in {files}, and run `aoi upgrade` again"
            )
        for name, action in plan.actions.items():
            print(f"{name}: {action}")
        if not arguments.dry_run:
            backup = upgrade.apply_upgrade(plan)
            print("conf/ holds only your own files; the defaults come with the installation.")
            print(f"params.yaml keeps its values, and the earlier files are in {backup}.")
            print("Next: aoi repro")
