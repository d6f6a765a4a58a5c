"""Git's three-way merge, of texts."""

import re
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from pipeline.errors import InputError

_CONFLICT = re.compile(r"^<{7} .*?^>{7} [^\n]*\n?|^(?:<{7}|\|{7}|={7}|>{7})[^\n]*", re.M | re.S)


def merge(ancestor: str, yours: str, release: str, cautious: bool = False) -> str:
    """With markers around each conflict. Git is always `cautious` of neighbouring changes."""
    if not shutil.which("git"):
        raise InputError("merging your edits with this release needs git; install it")
    texts = {"yours": yours, "before": ancestor, "this release": release}
    with TemporaryDirectory() as folder:
        for name, text in texts.items():
            Path(folder, name).write_text(text.removesuffix("\n") + "\n", encoding="utf-8")
        command = ["git", "merge-file", "--stdout", "--diff3", *texts]
        done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    if not 0 <= done.returncode < 128:  # the number of conflicts
        raise InputError(f"`git merge-file` failed: {done.stderr.strip()}")
    return done.stdout


def conflicts(text: str) -> list[str]:
    return _CONFLICT.findall(text)
