"""A study: a pipeline folder, its runs and its results."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pipeline.api.workdir import TURN, inside, seen_from
from pipeline.curves.curve import Curve
from pipeline.disk import read_json
from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL, Score
from pipeline.files.tables.csv_out import read_csv
from pipeline.settings.params import read_params, write_params
from pipeline.study import outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pipeline.api.capacity import Capacity
    from pipeline.receivers.base import Receiver


class Study:
    """Opens the study in `folder`. Every fault of a file or setting raises `InputError`.

    Results that are not those of the present settings and inputs are refused. A method changes the
    working directory while it runs, so calls from several threads take turns.
    """

    def __init__(self, folder: str | Path = ".") -> None:
        from pipeline.project.folder import check_folder

        with TURN:  # or the path might start from another thread's study
            self.folder = Path(folder).expanduser().absolute()
        self._run_has_failed = False
        if not self.folder.is_dir():
            raise InputError(f"{self.folder}: there is no such folder; `Study.create` makes one")
        with inside(self.folder):
            check_folder()

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r})"

    @classmethod
    def create(cls, folder: str | Path, exist_ok: bool = False) -> Self:
        """Make a study, as `aoi init` does. With `exist_ok`, one that is there is opened."""
        from pipeline.project.folder import create_folder

        with TURN:
            folder = Path(folder).expanduser()
            if not (exist_ok and (folder / "dvc.yaml").exists()):
                create_folder(folder)
            return cls(folder)

    def run(self, *overrides: str, keep: bool = False) -> None:
        """Run the stages that are out of date, with the defaults and these overrides.

        A relative path may start from the study or from the working directory. With `keep`,
        every later run begins with these overrides.
        """
        from pipeline.project.overrides import keep_overrides
        from pipeline.project.session import checked, folder_taken, run_with, say_what_to_commit

        with self._given(overrides) as given:
            params, settings = checked(given)
            with folder_taken(), self._running():
                if keep:
                    keep_overrides(given)
                run_with(params, settings)
                say_what_to_commit(params)

    def configure(self, *overrides: str, keep: bool = False) -> None:
        """Write params.yaml as `run` would, for a later `reproduce`."""
        from pipeline.project.overrides import keep_overrides
        from pipeline.project.session import checked, folder_taken

        with self._given(overrides) as given:
            params, _ = checked(given)
            with folder_taken():
                if keep:
                    keep_overrides(given)
                write_params(params)
                self._run_has_failed = False

    def reproduce(self, *overrides: str) -> None:
        """Run params.yaml as it stands. Only `executor`, `device` and `cache` may be overridden."""
        from pipeline.project.session import reproduce_params

        with self._given(overrides) as given, self._running():
            reproduce_params(given)

    def dry_run(self, *overrides: str) -> str:
        """Say what `run` would download, compute and store."""
        from pipeline.preview.dry_run import describe_run
        from pipeline.project.session import checked

        with self._given(overrides) as given:
            return describe_run(checked(given, machine=False)[1])

    @property
    def params(self) -> dict[str, Any]:
        """Every setting, as params.yaml has it."""
        with inside(self.folder):
            return read_params()

    def curves(self) -> dict[str, dict[str, Curve]]:
        """Give the curves by task, then by video. The video `all` pools the others."""
        return outputs.read_curves(self._result(outputs.CURVES))

    def curve(self, task: str, video: str = OVERALL) -> Curve:
        return _named("video", video, _named("task", task, self.curves()))

    def receiver(self, task: str, video: str) -> "Receiver":
        """Give the task's receiver, as fitted to the video's frames before the held-out period."""
        from pipeline.study.finished import Finished
        from pipeline.study.receivers import fitted_receiver

        videos = [name for name in _named("task", task, self.curves()) if name != OVERALL]
        _named("video", video, dict.fromkeys(videos))
        with inside(self.folder):
            return fitted_receiver(Finished.here().settings, task, videos, video)

    def results(self) -> dict[str, list[Score]]:
        """Give, for each sweep, every policy's cost and the lower bound at each of its points."""
        params = self.params
        return {
            name: outputs.read_rows(self._result(outputs.RESULTS / f"{name}.csv"), Score)
            for name in (*params["measured"], *params["synthetic"])
        }

    def table(self, name: str) -> list[dict[str, str]]:
        """Read the rows of a CSV file under data/, such as `accuracy` or `replay`, as text."""
        return read_csv(self._result(outputs.DATA / f"{name.removesuffix('.csv')}.csv"))

    @property
    def metrics(self) -> dict[str, Any]:
        """The headline numbers, which `dvc metrics show` lists."""
        return read_json(self._result(outputs.METRICS))

    @property
    def verdict(self) -> str:
        """What the health check found."""
        return self._result(outputs.REPORT / "health.txt").read_text(encoding="utf-8")

    @property
    def report(self) -> Path:
        return self._result(outputs.REPORT / "index.html")

    def plot(
        self, *names: str, policies: Sequence[str] | None = None, gap: bool = False
    ) -> "Figure":
        """Draw a panel for each named task or sweep, `receivers-TASK` or `replay`.

        By default it shows every task's curve. `policies` are the ones to show, and `gap` draws
        a sweep as each policy's gap to the lower bound.
        """
        from pipeline.api.paper import Paper

        with inside(self.folder):
            return Paper(self._result, policies, gap).plot(names)

    def latex(self, *names: str, policies: Sequence[str] | None = None, gap: bool = False) -> str:
        """Write a booktabs table for each name, with the arguments of `plot`.

        It also takes `gaps`, `ways-TASK`, `video-TASK`, `accuracy` and `mask_accuracy`.
        """
        from pipeline.api.paper import Paper

        with inside(self.folder):
            return Paper(self._result, policies, gap).latex(names)

    def capacity(
        self,
        uplink: str | float | Path | None = None,
        max_error: Mapping[str, str | float] | None = None,
        *,
        uplink_column: str | None = None,
        uplink_unit: str | None = None,
        **options: Any,
    ) -> "Capacity":
        """Find the cameras that a link carries, their least error, or the least rate for them.

        Give two of `uplink`, `max_error` and `cameras`. The options are those of `aoi capacity`.
        A quantity is text such as "2 Mbit/s", or a number of bits a second, seconds or bytes.
        `uplink` may also be the file of a recorded link.
        """
        from pipeline.api.capacity import find_capacity
        from pipeline.api.capacity_options import read_uplink
        from pipeline.study.finished import Finished

        link = read_uplink(uplink, uplink_column, uplink_unit)
        with inside(self.folder):
            return find_capacity(Finished.here(), link, max_error, **options)

    @contextmanager
    def _given(self, overrides: tuple[str, ...]) -> Iterator[list[str]]:
        with TURN:
            given = [seen_from(self.folder, override) for override in overrides]
            with inside(self.folder):
                yield given

    @contextmanager
    def _running(self) -> Iterator[None]:
        """A caller who catches a run's failure may still read the results that it left in place."""
        self._run_has_failed = True
        yield
        self._run_has_failed = False

    def _result(self, name: Path) -> Path:
        from pipeline.study.freshness import check_current

        if not (path := self.folder / name).exists():
            raise InputError(f"{path} is missing; run the study first")
        with inside(self.folder):
            check_current(name, allow_earlier=self._run_has_failed)
        return path


def _named(kind: str, name: str, choices: dict[str, Any]) -> Any:
    if name not in choices:
        raise InputError(f"there is no {kind} {name!r}; choose from {', '.join(choices)}")
    return choices[name]
