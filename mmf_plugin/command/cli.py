"""The `mmf` command. Numerics are imported only once a subcommand runs, so that `--help` is quick."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NoReturn

import mmf_plugin as mmf
from mmf_plugin.command.terminal import (
    INTERRUPTED,
    exit_promptly_on_interrupt,
    explain,
    one_line,
    start_worker,
    stop_workers,
)
from mmf_plugin.errors import counted
from mmf_plugin.filters.catalogue import FILTERS, Filter, Option

_KEYWORD = "keyword:"  # keeps the filters' keywords apart from the command's own arguments
_PARTS = ("irrotational", "incompressible", "harmonic")
_POINT_OPTIONS = ("boundary", "on", "smoothing", "normalize", "order", "crease_angle", "weld")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 1 for an error, 2 for bad usage, 130 for Ctrl-C."""
    if argv is None:
        exit_promptly_on_interrupt()
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", mmf.MeshWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            if getattr(arguments, "threads", None):
                mmf.set_threads(arguments.threads)
            status = arguments.run(arguments) or 0
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("MMF_TRACEBACK"):
            raise
        if isinstance(error, BrokenPipeError):  # the reader, such as head, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            _say(f"error: {explain(error)}")
        return 1


def _say(message: str) -> None:
    print(f"mmf: {one_line(message)}", file=sys.stderr, flush=True)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _say(f"error: {message}; see '{self.prog} --help'")
        sys.exit(2)


class _Version(argparse.Action):
    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print("mmf", version("mmf_plugin"))
        sys.exit(0)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mmf",
        description="High-order div, curl and Helmholtz-Hodge decomposition on triangle meshes.",
        epilog="Start with 'mmf demo'. 'mmf COMMAND --help' lists a command's options.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(group: Any, name: str, summary: str, run: Any, **defaults: Any) -> argparse.ArgumentParser:
        added = group.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(run=run, **defaults)
        if run is not _info:
            added.add_argument("--threads", type=_positive, metavar="N", help="default: one for each core")
        return added

    demo = command(commands, "demo", "Decompose a field on a generated surface, and draw it", _demo)
    demo.add_argument("--out", type=Path, default=Path("mmf-demo"), metavar="DIR", help="default: mmf-demo")

    info = command(commands, "info", "Report a mesh's topology, defects and attributes", _info)
    info.add_argument("file", type=Path, metavar="FILE")

    view = command(commands, "view", "Explore a mesh and its fields in Polyscope", _view)
    view.add_argument("file", type=Path, metavar="FILE")
    view.add_argument("--screenshot", type=Path, metavar="PNG", help="write a picture; needs no display")
    view.add_argument("--quantity", nargs="+", metavar="NAME", help="figures or attributes to show side by side")
    view.add_argument("--frame", type=int, default=0, help="the frame of a time series (default 0)")

    for spec in FILTERS:
        single = command(commands, spec.command, spec.title, _filter, filter=spec)
        single.add_argument("source", type=Path, metavar="IN", help="a mesh file")
        single.add_argument("target", type=Path, metavar="OUT", help="a .ply, .vtk, .vtp or .vtu file")
        _add_filter_options(single, spec)

    points = command(commands, "critical-points", "List sources, sinks, vortices and saddles", _points)
    points.add_argument("source", type=Path, metavar="IN", help="a mesh file")
    points.add_argument("target", type=Path, metavar="OUT.csv", help="the table to write")
    points.add_argument("--part", choices=_PARTS, help="decompose the field first, and take this part")
    _add_field(points, "vector")
    _add_options(points, {o.name: o for f in FILTERS for o in f.options if o.name in _POINT_OPTIONS}.values())

    summary = "Run a filter on many files, on this machine or a cluster"
    batches = commands.add_parser("batch", help=summary, description=summary)
    batch_filters = batches.add_subparsers(metavar="FILTER", required=True)
    for spec in FILTERS:
        many = command(batch_filters, spec.command, spec.title, _batch, filter=spec)
        many.add_argument("sources", type=Path, nargs="+", metavar="IN", help="mesh files")
        many.add_argument("--out", type=Path, required=True, metavar="DIR", help="for results and summary.csv")
        many.add_argument("--format", choices=("ply", "vtk", "vtp", "vtu"), help="default: ply; vtu if curved")
        where = many.add_mutually_exclusive_group()
        where.add_argument("--jobs", type=_positive, metavar="N", help="worker processes on this machine")
        where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, as tcp://host:8786")
        _add_filter_options(many, spec)
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _add_filter_options(parser: argparse.ArgumentParser, spec: Filter) -> None:
    parser.set_defaults(field=None, columns=None)
    if spec.takes:
        _add_field(parser, spec.takes)
    parser.add_argument("--curved", action="store_true", help="write Lagrange triangles to a .vtu file")
    _add_options(parser, spec.options)


def _add_field(parser: argparse.ArgumentParser, takes: str) -> None:
    parser.add_argument(
        "--field",
        metavar="NAME",
        help=f"a {takes} attribute, a quoted pattern such as 'wss_*', or a table or .npy file "
        "(default: the only suitable attribute)",
    )
    parser.add_argument(
        "--columns",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="A,B,C" if takes == "vector" else "A",
        help="the table's columns to use, by name or by number from 1",
    )


def _add_options(parser: argparse.ArgumentParser, options: Iterable[Option]) -> None:
    """Options that are not typed stay None, so that the function's own defaults apply."""
    for option in options:
        how: dict[str, Any] = {"type": option.kind, "choices": option.choices or None}
        if option.kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
        elif not option.choices:
            how["metavar"] = option.name.upper()
        flag = "--" + option.name.replace("_", "-")
        parser.add_argument(flag, dest=_KEYWORD + option.name, help=option.help, **how)


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    typed = {name: value for name, value in vars(arguments).items() if value is not None}
    return {name.removeprefix(_KEYWORD): value for name, value in typed.items() if name.startswith(_KEYWORD)}


def _demo(arguments: argparse.Namespace) -> None:
    from mmf_plugin.command import demo

    demo.run(arguments.out)


def _info(arguments: argparse.Namespace) -> None:
    from mmf_plugin.command.report import describe

    print(describe(mmf.load(arguments.file)))


def _view(arguments: argparse.Namespace) -> None:
    from mmf_plugin.files.atomic import check_writable

    if arguments.screenshot:
        check_writable(arguments.screenshot)
    mmf.show(
        mmf.load(arguments.file), screenshot=arguments.screenshot, quantity=arguments.quantity, frame=arguments.frame
    )


def _filter(arguments: argparse.Namespace) -> None:
    from mmf_plugin.command.jobs import Job
    from mmf_plugin.core.runtime.compiling import announcing_compilation

    a = arguments
    with announcing_compilation():
        result, field = Job(a.filter, a.source, a.target, a.field, a.columns, a.curved, _options(a)).run()
    if field:
        print(f"Field: {field}")
    print(result)
    print(f"Wrote {a.target}")


def _points(arguments: argparse.Namespace) -> None:
    from mmf_plugin.command.choosing import choose_field
    from mmf_plugin.files.atomic import check_writable
    from mmf_plugin.files.tables import write_csv

    options = _options(arguments)
    if arguments.target.suffix.lower() != ".csv":
        raise ValueError(f"cannot write a table to {arguments.target}; end its name in .csv")
    if "boundary" in options and not arguments.part:
        raise ValueError("--boundary applies to the decomposition; add --part, or leave it out")
    check_writable(arguments.target)
    mesh = mmf.load(arguments.source)
    choice = choose_field(mesh, arguments.field, "vector", options.get("on"), arguments.columns)
    is_series = isinstance(choice.field, list) or getattr(choice.field, "ndim", 0) == 3
    surface = mmf.Surface(mesh, **{k: options.pop(k) for k in ("order", "crease_angle", "weld") if k in options})
    rows = []
    for k, field in enumerate(choice.field if is_series else [choice.field]):
        if arguments.part:
            parts = mmf.helmholtz_hodge_decomposition(surface, field, **options)
            points = mmf.critical_points(surface, getattr(parts, arguments.part))
        else:
            points = mmf.critical_points(surface, field, **options)
        frame = [k] if is_series else []
        rows += [[*frame, p.kind, *p.position, p.face, p.index, p.div, p.curl, p.strength] for p in points]
    header = ["kind", "x", "y", "z", "face", "index", "div", "curl", "strength"]
    write_csv(arguments.target, ["frame", *header] if is_series else header, rows)
    print(f"Field: {choice.description}\nWrote {counted(len(rows), 'critical point')} to {arguments.target}")


def _batch(arguments: argparse.Namespace) -> int:
    from mmf_plugin.command.batching import SUMMARY

    a = arguments
    if a.scheduler and a.threads:
        raise ValueError("--threads does not reach Dask's workers; set MMF_THREADS where they start")
    with _processes(a.jobs, a.threads) if a.jobs else nullcontext() as executor:
        outcomes = mmf.batch(
            a.sources,
            a.out,
            a.filter.command,
            field=a.field,
            columns=a.columns,
            format=a.format,
            curved=a.curved,
            executor=executor,
            scheduler=a.scheduler,
            **_options(a),
        )
    for outcome in outcomes:
        for message in outcome.warnings if outcome.status == "done" else ():
            _say(f"warning: {outcome.input}: {message}")
        if outcome.error:
            named = str(outcome.input) in outcome.error
            _say(f"error: {outcome.error}" if named else f"error: {outcome.input}: {outcome.error}")
    statuses = [outcome.status for outcome in outcomes]
    tally = ", ".join(f"{statuses.count(status):,} {status}" for status in ("done", "skipped", "failed"))
    print(f"{tally}; see {a.out / SUMMARY}")
    return int("failed" in statuses)


@contextmanager
def _processes(jobs: int, threads: int | None) -> Iterator[Executor]:
    """Worker processes that share the cores between them, and that end with the command."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    from mmf_plugin.core.runtime.threads import thread_count

    threads = threads or max(1, thread_count() // jobs)
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), start_worker, (threads,)) as pool:
        try:
            yield pool
        except BaseException:
            stop_workers()
            raise
