"""One filter on many files, on any `concurrent.futures` executor or on Dask."""

import errno
import os
import re
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from tqdm import tqdm

from mmf_plugin.command import records
from mmf_plugin.command.jobs import Job
from mmf_plugin.command.parsing import FINDINGS_FORMATS, MESH_FORMATS, command_options
from mmf_plugin.command.patterns import expanded
from mmf_plugin.command.records import SUMMARY
from mmf_plugin.command.terminal import explain, one_line
from mmf_plugin.command.workers import dask_cluster
from mmf_plugin.errors import check_choice, redirecting_warnings
from mmf_plugin.files.atomic import check_writable
from mmf_plugin.files.tables import write_csv
from mmf_plugin.files.text import decode
from mmf_plugin.filters.catalogue import find_filter
from mmf_plugin.filters.declared import Filter

_SUMMARY_STARTS = ["input", "output", "status"]
_CHECK_SECONDS = 1.0


@dataclass(frozen=True)
class Outcome:
    """What became of one file. A skipped file keeps the summary and warnings of the run that finished it."""

    input: Path
    output: Path | None
    status: Literal["done", "skipped", "failed"]
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


def batch(
    inputs: Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    filter: str = "hhd",
    *,
    field: str | os.PathLike[str] | None = None,
    columns: Sequence[str] | None = None,
    format: str | None = None,
    curved: bool = False,
    executor: Executor | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> list[Outcome]:
    """Run a filter on each file, and write the results and `summary.csv` into the folder `out`.

    A file that fails does not stop the others. A file is skipped if its result is there and its
    contents, its table, the options and the package's version are all as they were. Results in `out` are never
    taken for inputs.

    Args:
        inputs: the files, or patterns such as "study/*.ply".
        filter: a filter's subcommand or function name, such as "hhd" or "covariant_div_curl".
        field: an attribute, a pattern such as "wss_*", or a table; by default each file's only suitable
            attribute. `{folder}` and `{stem}` stand for the input's, as in "{folder}/{stem}.csv".
        columns: the table's columns to use.
        format: "ply" (the default), "vtk", "vtp", "vtu" or "pvd" (the default for a .pvd); for points, lines
            and tracks "csv" (the default) or "vtp".
        curved: write Lagrange triangles, as VTU.
        executor: where the files are processed; by default here, one after another. It is left open.
        scheduler: the address of a Dask scheduler whose workers see the same paths, in place of `executor`.
        options: the filter's keywords, as far as the command takes them.

    Returns:
        One outcome for each distinct input, in their order.
    """
    spec = _checked_filter(filter, options)
    formats = FINDINGS_FORMATS if spec.finds else ("vtu", "pvd") if curved else MESH_FORMATS
    check_choice("format", format or formats[0], formats)
    if curved and spec.finds:
        raise ValueError(f"curved does not apply to {spec.command}, which writes no mesh")
    if executor is not None and scheduler is not None:
        raise ValueError("give executor= or scheduler=, not both")
    if spec.takes is None and (field is not None or columns):
        raise ValueError(f"{spec.command} takes no field")
    if spec.takes == "samples" and field is None:
        raise ValueError(f"{spec.command} needs field=, the table of samples, such as '{{folder}}/{{stem}}.csv'")
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    sources = list(dict.fromkeys(Path(os.path.abspath(path)) for path in expanded(paths)))
    if not sources:
        raise ValueError("there are no input files; check the pattern that lists them")
    folder = Path(os.path.abspath(out))
    if not (sources := records.without_results(sources, folder)):
        raise ValueError(f"the inputs are all results of a batch in {out}; to go on from them, choose another folder")

    suffixes = {}
    for source in sources:
        keeps_time_axis = source.suffix.lower() == ".pvd" and "pvd" in formats and spec.takes is not None
        suffixes[source] = "." + (format or ("pvd" if keeps_time_axis else formats[0]))

    with ExitStack() as stack:
        check = None
        if scheduler is not None:
            executor, check = stack.enter_context(dask_cluster(scheduler))
        folder.mkdir(parents=True, exist_ok=True)
        _check_summary(folder / SUMMARY)
        jobs = [
            Job(spec, (source,), target, _field_for(source, field), [*(columns or ())], curved, options)
            for source, target in records.claim_targets(suffixes, folder).items()
        ]
        finished = _run_all(jobs, executor, check) if executor else (_run(job) for job in jobs)
        stack.callback(finished.close)
        progress = tqdm(finished, total=len(jobs), unit="file", disable=None, leave=False)
        by_source = {outcome.input: outcome for outcome in progress}
    outcomes = [by_source[job.sources[0]] for job in jobs]
    _write_summary(folder / SUMMARY, outcomes)
    return outcomes


def _checked_filter(name: str, options: dict[str, Any]) -> Filter:
    """Refuse once what would otherwise fail on every file."""
    spec = find_filter(name)
    known = {option.name: option for option in command_options(spec)}
    for key, value in options.items():
        if key not in known:
            raise ValueError(f"{spec.command} has no option {key!r} in a batch; it has {', '.join(known)}")
        if not (value is None or np.isscalar(value)):
            raise ValueError(f"{key}= must be one number, word or flag in a batch, not {type(value).__name__}")
        if known[key].choices and value is not None:
            check_choice(key, value, known[key].choices)
    return spec


def _field_for(source: Path, field: str | os.PathLike[str] | None) -> str | None:
    """The field of one input. A table's path is made absolute, since workers run in other folders."""
    if field is None:
        return None
    text = os.fspath(field).replace("{folder}", str(source.parent)).replace("{stem}", source.stem)
    return os.path.abspath(text) if os.path.isfile(text) and Path(text).suffix else text


def _run_all(jobs: list[Job], executor: Executor, check: Callable[[], None] | None) -> Generator[Outcome, None, None]:
    """The outcomes as they come. `check` is called now and then, and raises if waiting is of no use."""
    futures: dict[Future[Outcome], Job] = {}
    try:
        for job in jobs:
            try:
                futures[executor.submit(_run, job)] = job
            except BrokenExecutor as error:
                yield _lost(job, error)
        waiting = set(futures)
        while waiting:
            finished, waiting = wait(waiting, _CHECK_SECONDS, FIRST_COMPLETED)
            if check is not None and (not finished or any(each.cancelled() or each.exception() for each in finished)):
                check()
            for future in finished:
                try:
                    yield future.result()
                except Exception as error:
                    yield _lost(futures[future], error)
    finally:
        for future in futures:
            future.cancel()


def _lost(job: Job, error: BaseException) -> Outcome:
    cause = one_line(f"{type(error).__name__}: {error}")
    return Outcome(job.sources[0], None, "failed", error=f"its worker was lost ({cause}); run the batch again")


def _run(job: Job) -> Outcome:
    """Finish or skip one file. This is what a worker runs."""
    messages: list[str] = []
    with redirecting_warnings(lambda message: messages.append(one_line(message))):
        try:
            digest = records.digest_of(job)
            if record := records.finished(job, digest):
                return Outcome(job.sources[0], job.target, "skipped", record["summary"], record["warnings"])
            summary = job.run().summary
            records.record_finished(job, digest, summary, messages)
        except Exception as error:
            return Outcome(job.sources[0], None, "failed", warnings=messages, error=explain(error))
    return Outcome(job.sources[0], job.target, "done", summary, messages)


def _check_summary(path: Path) -> None:
    """Refuse now if the summary cannot be written, or would replace a table that no batch wrote."""
    check_writable(path)
    if path.exists() and re.findall(r"\w+", decode(path.read_bytes()).partition("\n")[0])[:3] != _SUMMARY_STARTS:
        raise FileExistsError(errno.EEXIST, "the batch's summary would replace it; choose another folder", str(path))


def _write_summary(path: Path, outcomes: list[Outcome]) -> None:
    """One row for each file or, for a time series, for each of its frames."""
    rows: list[dict[str, Any]] = []
    for outcome in outcomes:
        row = {"input": str(outcome.input), "output": outcome.output and outcome.output.name}
        row |= {"status": outcome.status, "warnings": " | ".join(outcome.warnings), "error": outcome.error}
        series = {key: values for key, values in outcome.summary.items() if isinstance(values, list)}
        frames = enumerate(zip(*series.values(), strict=True))
        changing = [{"frame": k, **dict(zip(series, values, strict=True))} for k, values in frames]
        rows += [row | outcome.summary | frame for frame in changing or [{}]]
    first = [*_SUMMARY_STARTS, *(["frame"] if any("frame" in row for row in rows) else [])]
    numbers = dict.fromkeys(key for outcome in outcomes for key in outcome.summary if key not in first)
    header = [*first, *numbers, "warnings", "error"]
    write_csv(path, header, ([row.get(key) for key in header] for row in rows))
