"""The `mmf` command. Numerics are imported only once a subcommand runs, so that `--help` is quick."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cache

import mmf_plugin as mmf
from mmf_plugin.command.parsing import parser, typed_keywords
from mmf_plugin.command.stopping import INTERRUPTED, TERMINATED, Terminated, stop_promptly_on_signals
from mmf_plugin.command.terminal import explain, say, tolerate_any_console
from mmf_plugin.errors import redirecting_warnings

_VIEW_KEYWORDS = (
    *("screenshot", "quantity", "frame", "view", "up", "size"),
    *("limits", "title", "units", "colormap", "isolines", "significance", "symmetry"),
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 1 for an error, 2 for bad usage, 130 or 143 if stopped."""
    if argv is None:
        stop_promptly_on_signals()
    tolerate_any_console()
    arguments = parser().parse_args(argv)
    try:
        with redirecting_warnings(cache(lambda message: say(f"warning: {message}"))):  # the cache says each once
            if arguments.threads:
                mmf.set_threads(arguments.threads)
            status = _ACTIONS[arguments.action](arguments) or 0
            sys.stdout.flush()
            return status
    except Terminated:
        say("terminated")
        return TERMINATED
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("MMF_TRACEBACK"):
            raise
        if isinstance(error, BrokenPipeError):  # the reader, such as head, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            say(f"error: {explain(error)}")
        return 1


def _demo(arguments: argparse.Namespace) -> None:
    from mmf_plugin import demo

    demo.run(arguments.out)


def _info(arguments: argparse.Namespace) -> None:
    from mmf_plugin.command.report import describe

    print(describe(mmf.load(arguments.file)))


def _view(arguments: argparse.Namespace) -> None:
    from mmf_plugin.command.patterns import expanded
    from mmf_plugin.files.atomic import check_writable

    if arguments.screenshot:
        check_writable(arguments.screenshot)
    sources = expanded(arguments.sources)
    typed = {name: value for name in _VIEW_KEYWORDS if (value := getattr(arguments, name)) is not None}
    mmf.show(mmf.load(sources if len(sources) > 1 else sources[0]), **typed)


def _filter(arguments: argparse.Namespace) -> None:
    from mmf_plugin.command.jobs import Job
    from mmf_plugin.command.patterns import expanded
    from mmf_plugin.core.runtime.compiling import announcing_compilation

    job = Job(
        arguments.filter,
        tuple(expanded(arguments.sources)),
        arguments.target,
        arguments.field,
        arguments.columns,
        arguments.curved,
        typed_keywords(arguments),
        arguments.samples,
    )
    with announcing_compilation():
        print(*job.run().lines, sep="\n")


def _batch(arguments: argparse.Namespace) -> int:
    from mmf_plugin.command.records import SUMMARY
    from mmf_plugin.command.workers import local_processes

    if arguments.scheduler and arguments.threads:
        raise ValueError("--threads does not reach Dask's workers; set MMF_THREADS where they start")
    with local_processes(arguments.jobs, arguments.threads) if arguments.jobs else nullcontext() as executor:
        outcomes = mmf.batch(
            arguments.sources,
            arguments.out,
            arguments.filter.command,
            field=arguments.field,
            columns=arguments.columns,
            format=arguments.format,
            curved=arguments.curved,
            executor=executor,
            scheduler=arguments.scheduler,
            **typed_keywords(arguments),
        )
    for outcome in outcomes:
        for message in outcome.warnings if outcome.status == "done" else ():
            say(f"warning: {outcome.input}: {message}")
        if outcome.error:
            named = str(outcome.input) in outcome.error
            say(f"error: {outcome.error}" if named else f"error: {outcome.input}: {outcome.error}")
    statuses = [outcome.status for outcome in outcomes]
    tally = ", ".join(f"{statuses.count(status):,} {status}" for status in ("done", "skipped", "failed"))
    print(f"{tally}; see {arguments.out / SUMMARY}")
    return int("failed" in statuses)


_ACTIONS: dict[str, Callable[[argparse.Namespace], int | None]] = {
    "demo": _demo,
    "info": _info,
    "view": _view,
    "filter": _filter,
    "batch": _batch,
}
