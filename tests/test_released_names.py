"""Every public name and argument of each release is still where programs look for it."""

import ast
import importlib
import inspect
import io
import re
import subprocess
import tarfile
from pkgutil import resolve_name

import pytest
import yaml

from pipeline.cli import main
from pipeline.project.compose import compose_params, leaves
from pipeline.study.validation import validate
from scheduler._moved import read_table
from tests.project.harness import CHECKOUT

RELEASES = ("0eb1276", "35eea99", "69be59f")
# From this release on, a new name is public only if the manual offers it.
DECLARED = ("69be59f",)
IMPORTED = (
    "pipeline.curves.lstm.torch_models",
    "pipeline.features.store",
    "pipeline.sources.generated.videos",
)
# The releases differ in its fields; tests/scheduler calls it both ways.
TWO_FORMS = ("System",)
NO_INTERFACE = ("log", "logger", "model_config")


def released_files(release, *paths):
    done = subprocess.run(["git", "archive", release, *paths], cwd=CHECKOUT, capture_output=True)
    if done.returncode:
        pytest.skip(f"this checkout lacks commit {release}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        return {file.name: archive.extractfile(file).read() for file in archive if file.isfile()}


def released_modules(release):
    modules = {
        path.removesuffix(".py").removesuffix("/__init__").replace("/", "."): ast.parse(code)
        for path, code in released_files(release, "pipeline", "scheduler").items()
        if path.endswith(".py") and not path.endswith("__main__.py")
    }
    return offered(release, modules) if release in DECLARED else modules


def offered(release, modules):
    """Only what the packages export or the manual imports, with the members that it mentions."""
    manual = b"".join(released_files(release, "README.md", "docs/*.md").values()).decode()
    words = {"__init__", *re.findall(r"\w+", " ".join(re.findall(r"`+[^`]+`+", manual)))}
    places = {name: set() for name in ("pipeline", "scheduler")}
    for module, names in re.findall(r"^from ((?:pipeline|scheduler)\S*) import (.+)", manual, re.M):
        places.setdefault(module, set()).update(names.split(", "))
    for package in ("pipeline", "scheduler"):
        (exports,) = (n for n in modules[package].body if ast.unparse(n).startswith("__all__ ="))
        places[package].update(ast.literal_eval(exports.value))
    defined = {
        (module.partition(".")[0], node.name): node
        for module, tree in modules.items()
        for node in tree.body
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
        and (isinstance(node, ast.ClassDef) or is_defined_in(module, node.name, modules))
    }
    for node in defined.values():
        node.body = [each for each in node.body if getattr(each, "name", "__init__") in words]
    return {
        module: ast.Module(
            [
                defined.get((module.partition(".")[0], name)) or ast.parse(f"{name} = 0").body[0]
                for name in names
            ]
        )
        for module, names in places.items()
    }


def is_defined_in(module, function, modules):
    """Whether a function of this name, which private modules may share, is the one on offer."""
    package, _, inner = module.partition(".")
    exported = re.search(
        rf"'{re.escape(inner)}': \([^)]*'{function}'", ast.unparse(modules[package])
    )
    return bool(exported) or module in IMPORTED


def changed_arguments(function, positional, keywords=()):
    """Whether a call that fitted these arguments would now fail or mean something else."""
    now = inspect.signature(getattr(function, "py_func", function)).parameters
    now = {name: each for name, each in now.items() if name not in ("self", "cls")}
    positional = [name for name in positional if name not in ("self", "cls")]
    required = {
        name
        for name, each in now.items()
        if each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    }
    return (
        list(now)[: len(positional)] != positional
        or not set(keywords) <= set(now)
        or not required <= {*positional, *keywords}
    )


def changed_fields(record, node):
    """Likewise for a dataclass or named tuple, whose fields are its constructor's arguments."""
    words = " ".join(map(ast.unparse, node.decorator_list + node.bases))
    is_record = words == "NamedTuple" or ("dataclass" in words and not node.bases)
    if not is_record or record.__qualname__ in TWO_FORMS:
        return False
    fields = [each for each in node.body if isinstance(each, ast.AnnAssign)]
    names = [each.target.id for each in fields if "init=False" not in ast.unparse(each)]
    first_keyword = names.index("_") if "_" in names else len(names)  # `_: KW_ONLY`
    return changed_arguments(record, names[:first_keyword], names[first_keyword + 1 :])


def losses(owner, body, prefix):
    fields = getattr(owner, "__annotations__", {}).keys() | getattr(owner, "model_fields", {})
    fields |= getattr(owner, "__dataclass_fields__", {}).keys()
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names = [node.name]
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            names = [each.id for each in ast.walk(target) if isinstance(each, ast.Name)]
            if names == ["__all__"]:
                names = ast.literal_eval(node.value)
        else:
            continue
        for name in names:
            if name in NO_INTERFACE or (name.startswith("_") and name != "__init__"):
                continue
            if not hasattr(owner, name):
                yield from () if name in fields else [f"{prefix}.{name} is gone"]
            elif isinstance(node, ast.ClassDef):
                yield from losses(now := getattr(owner, name), node.body, f"{prefix}.{name}")
                if changed_fields(now, node):
                    yield f"{prefix}.{name} takes other fields"
            elif isinstance(node, ast.FunctionDef) and is_plain(now := getattr(owner, name)):
                lists = (node.args.posonlyargs + node.args.args, node.args.kwonlyargs)
                if changed_arguments(now, *([each.arg for each in part] for part in lists)):
                    yield f"{prefix}.{name} takes other arguments"


def is_plain(function):
    """Not a property, or an intrinsic that only kernels can call."""
    return callable(function) and type(function).__name__ != "_Intrinsic"


@pytest.mark.parametrize("release", RELEASES)
def test_released_names_and_arguments_remain(release):
    lost = []
    for name, tree in released_modules(release).items():
        try:
            lost += losses(importlib.import_module(name), tree.body, name)
        except ModuleNotFoundError:
            lost.append(f"{name} is gone")
    assert lost == []


@pytest.mark.parametrize("release", RELEASES)
def test_released_settings_and_choices_remain(release):
    files = released_files(release, "params.yaml", "conf")
    then = yaml.safe_load(files.pop("params.yaml")) | {"watch": {}}
    now = dict(leaves(compose_params(CHECKOUT / "conf", [])))
    assert dict(leaves(then)).keys() - now.keys() == set()
    assert [path for path in files if not (CHECKOUT / path).exists()] == []


def test_released_commands_keep_their_options(capsys):
    code = b"".join(released_files(RELEASES[-1], "pipeline/cli").values()).decode()
    released = set(re.findall(r'add(?:_argument)?\(\s*(?:"-\w",\s*)?"(--[\w-]+)"', code))
    commands = re.findall(
        r'^    "(\w+)": "', code.partition("COMMANDS =")[2].partition("}")[0], re.M
    )
    for command in ["--help", *commands]:
        with pytest.raises(SystemExit):
            main([command, "--help"])
    assert "--uplink" in released
    assert released - set(re.findall(r"--[\w-]+", capsys.readouterr().out)) == set()


@pytest.mark.parametrize("package", ["pipeline", "scheduler"])
def test_each_old_name_is_the_new_object(package):
    for module, names in read_table(CHECKOUT / package / "moved.txt").items():
        for old, new in names.items():
            if not old:
                assert importlib.import_module(module) and importlib.import_module(new)
            elif "." not in old:
                assert resolve_name(f"{module}:{old}") is resolve_name(new)


def test_a_moved_module_is_one_object_under_both_names():
    old = importlib.import_module("pipeline.models.device")
    assert old is importlib.import_module("pipeline.models.devices.selection")
    assert old.__spec__.name == "pipeline.models.devices.selection"


def test_moved_methods_still_work_on_the_object():
    settings = validate(compose_params(CHECKOUT / "conf", ["tasks=[segmentation,traffic]"]))
    assert settings.roles == ("segmenter", "detector")
    assert settings.model(role="detector").target == "pipeline.models.motion.MotionDetector"
    assert settings.system("fig4b", 6).channels == 6


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("pipeline.features.extract", "Estimate"),
        ("pipeline.report.frames", "Sample"),
        ("pipeline.report.frames", "sample_strip"),
        ("pipeline.models.motion", "MotionDetector"),
    ],
)
def test_a_star_import_gives_the_old_names_too(module, name):
    imported = {}
    exec(f"from {module} import *", imported)
    assert imported[name] is resolve_name(f"{module}:{name}")
