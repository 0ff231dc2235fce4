"""The life of a long command: its inputs, its cluster, its finished pieces and its results."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxmort as jm
from jaxmort.cli.inputs import input_paths, load
from jaxmort.cli.options import Input, Models, Run
from jaxmort.engine.store import (
    chosen_folder,
    private_folder,
    read_private,
    usual_folder,
    write_whole,
)
from jaxmort.errors import JaxmortError, extra, require_choice
from jaxmort.report.folder import check_folder, refuse_inputs, result_folder

if TYPE_CHECKING:
    import pandas as pd

    from jaxmort.engine.engine import Engine

UNFINISHED = ".jaxmort-unfinished"


@dataclass(frozen=True)
class Job:
    """One run of a command that fits models: its data, its models and where its results go."""

    models: "dict[str, jm.Model]"
    data: "jm.MortalityData"
    engine: "Engine"
    run: Run
    settings: dict[str, Any]
    inputs: Sequence[Path]

    def fit(self, data: "jm.MortalityData | None" = None) -> "jm.Comparison":
        from jaxmort.models.observed import ObservedRates
        from jaxmort.results.fit_models import fit_models

        return fit_models(
            self.models or {"observed": ObservedRates()}, data or self.data, self.engine
        )

    def finish(
        self,
        tables: "Mapping[str, pd.DataFrame]",
        shown: Sequence[Any],
        saved: "Mapping[str, jm.Fit] | None" = None,
        together: Sequence[Any] = (),
    ) -> None:
        """Write the results. Those `together` are of several models, and appear only as figures."""
        from jaxmort.cli.output import write_tables

        with result_folder(self.run.out, self.run.overwrite, self.inputs) as folder:
            write_tables(tables, folder, self.run.format)
            for name, fit in (saved or {}).items():
                fit.save(folder / f"{name}.jaxmort")
            if self.run.figures:
                from jaxmort.report.figures import write_figures
                from jaxmort.results.presenting import as_shown

                write_figures(
                    [as_shown(each) for each in (*shown, *together)], folder, self.run.figures
                )
            if self.run.report:
                jm.write_report(
                    shown, folder / "report.html", settings=self.settings, credit=self.data.credit
                )


@contextmanager
def started(
    command: str,
    source: Input,
    models: Models,
    run: Run,
    options: dict[str, Any],
    tables: Sequence[str],
    also_read: Sequence[Path] = (),
) -> Iterator[Job]:
    """Check that the results can be kept, load the inputs and yield the job.

    `tables` names the tables that it will write. If the block is interrupted, its finished pieces
    stay for `--resume`.
    """
    inputs, unfinished = (
        [*input_paths(source, models), *also_read],
        Path(os.path.realpath(run.out), UNFINISHED),
    )
    names = [f"{name}.{run.format}" for name in tables] + ["report.html"] * run.report
    check_folder(run.out, run.overwrite, names, inputs)
    refuse_inputs([unfinished, *unfinished.rglob("*")], inputs, run.out)
    require_choice("format", run.format, ("csv", "parquet", "xlsx"))
    require_choice("format of figures", run.figures or "png", ("png", "svg", "pdf"))
    if needed := {"parquet": ("pyarrow", "parquet"), "xlsx": ("openpyxl", "excel")}.get(run.format):
        extra(*needed)
    chosen, data = load(models, source)

    from jaxmort.engine.cluster import connected
    from jaxmort.engine.engine import Engine
    from jaxmort.engine.identity import source_digest
    from jaxmort.engine.pieces import Pieces

    settings = {"command": command, **vars(source), **vars(models), **options}
    fingerprint = _fingerprint(
        data, (jm.__version__, command, models, options, run.chunk_size, run.device)
    )
    with _unfinished(run, fingerprint) as folder, connected(run.workers, run.scheduler) as client:
        pieces = Pieces(folder, _secret() + (fingerprint + source_digest()).encode())
        engine = Engine(run.threads, run.chunk_size, run.progress, run.device, client, pieces)
        yield Job(chosen, data, engine, run, settings, inputs)


def _fingerprint(data: "jm.MortalityData", settings: object) -> str:
    """Return a digest of the data and the settings, which a resumed run must share."""
    digest = hashlib.sha256(repr(settings).encode())
    for series in data.series:
        digest.update(repr((series.name, series.ages, series.step, series.cohort)).encode())
        for array in (series.years, series.deaths, series.exposures):
            digest.update(array.tobytes())
    return digest.hexdigest()


@contextmanager
def _unfinished(run: Run, fingerprint: str) -> Iterator[Path]:
    """Yield the folder of finished pieces, and remove it once the run has ended well."""
    import filelock

    folder, label = run.out / UNFINISHED, run.out / UNFINISHED / "job"
    made = [path for path in (run.out, *run.out.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / "lock").acquire(blocking=False)
    except filelock.Timeout:
        raise JaxmortError(
            f"Another command is writing to {run.out}. Wait for it, or give another --out."
        ) from None
    with lock as held:
        resumed = label.is_file() and run.resume and label.read_bytes() == fingerprint.encode()
        pieces = [] if resumed else list(folder.glob("*.piece"))
        if pieces and not run.overwrite:
            fault = "of other data or settings" if run.resume else "that --resume would continue"
            raise JaxmortError(
                f"{run.out} holds an unfinished run {fault}. To discard it, use --overwrite."
            )
        for piece in pieces:
            piece.unlink()
        label.write_text(fingerprint)
        try:
            yield folder
        except JaxmortError:
            # A mistake in the call leaves nothing behind, unless that would lose earlier work.
            if not resumed:
                held.release()
                shutil.rmtree(folder)
                for path in made:
                    with suppress(OSError):
                        path.rmdir()
            raise
    shutil.rmtree(folder)


def _secret() -> bytes:
    """Return the key with which finished pieces are signed.

    Without a private folder it lasts one run, and a resumed run starts over.
    """
    folder, fresh = private_folder(chosen_folder() or usual_folder()), secrets.token_bytes(32)
    if folder is None:
        return fresh
    if len(read_private(path := folder / "secret") or b"") != len(fresh):
        write_whole(path, fresh)
    return read_private(path) or fresh
