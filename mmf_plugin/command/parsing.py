"""The command's arguments. The filters' subcommands and flags come from their declarations."""

import argparse
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from mmf_plugin.command.terminal import say
from mmf_plugin.filters.catalogue import all_filters
from mmf_plugin.filters.declared import Filter, declaration_of
from mmf_plugin.filters.decomposition import PARTS, helmholtz_hodge_decomposition
from mmf_plugin.model.options import FieldOptions, Option

MESH_FORMATS = ("ply", "vtk", "vtp", "vtu", "glb", "pvd")
FINDINGS_FORMATS = ("csv", "vtp")
_KEYWORD = "keyword:"  # keeps the filters' keywords apart from the command's own arguments
_SOURCES = "a mesh file; or several, or a pattern, as the steps of a series"
(_PERIOD,) = (option for option in FieldOptions.declared() if option.name == "period")
_PART = Option("part", str, "decompose the field first, and take this part", PARTS)


def parser() -> argparse.ArgumentParser:
    """The whole parser. Its result's `action` names the subcommand's kind, and `filter` a filter's declaration."""
    main = _Parser(
        prog="mmf",
        description="High-order div, curl and Helmholtz-Hodge decomposition on triangle meshes.",
        epilog="Start with 'mmf demo'. 'mmf COMMAND --help' lists a command's options.",
    )
    main.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = main.add_subparsers(metavar="COMMAND", required=True)

    demo = _command(commands, "demo", "Decompose a field on a generated surface, and draw it", action="demo")
    demo.add_argument("--out", type=Path, default=Path("mmf-demo"), metavar="DIR", help="default: mmf-demo")
    info = _command(commands, "info", "Report a mesh's topology, defects and attributes", action="info")
    info.add_argument("file", type=Path, metavar="FILE")
    _add_view(_command(commands, "view", "Explore a mesh and its fields in Polyscope", action="view"))
    for declared in all_filters():
        _add_single(_command(commands, declared.command, declared.title, action="filter", filter=declared), declared)

    summary = "Run a filter on many files, on this machine or a cluster"
    batches = commands.add_parser("batch", help=summary, description=summary).add_subparsers(
        metavar="FILTER", required=True
    )
    for declared in all_filters():
        _add_batch(_command(batches, declared.command, declared.title, action="batch", filter=declared), declared)
    return main


def command_options(declared: Filter) -> tuple[Option, ...]:
    """The keywords that a filter takes in the command. One that finds things can also take a part, or a phase."""
    if not declared.finds:
        return declared.options
    (boundary,) = (each for each in declaration_of(helmholtz_hodge_decomposition).options if each.name == "boundary")
    has_period = any(option.name == "period" for option in declared.options)
    return (_PART, boundary, *(() if has_period else (_PERIOD,)), *declared.options)


def typed_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The filter's keywords that were typed. The others are left to the function's own defaults."""
    typed = {name: value for name, value in vars(arguments).items() if value is not None}
    return {name.removeprefix(_KEYWORD): value for name, value in typed.items() if name.startswith(_KEYWORD)}


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # before Python 3.13, -1e-5 was taken for a flag

    def error(self, message: str) -> NoReturn:
        say(f"error: {message}; see '{self.prog} --help'")
        sys.exit(2)


class _Version(argparse.Action):
    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print("mmf", version("mmf_plugin"))
        sys.exit(0)


def _command(group: Any, name: str, summary: str, **defaults: Any) -> argparse.ArgumentParser:
    command = group.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    command.set_defaults(threads=None, **defaults)
    if name != "info":
        command.add_argument("--threads", type=_positive, metavar="N", help="default: one for each core")
    return command


def _add_view(view: argparse.ArgumentParser) -> None:
    view.add_argument("sources", type=Path, nargs="+", metavar="FILE", help=_SOURCES)
    view.add_argument(
        "--screenshot", type=Path, metavar="FILE", help="write a .png, .pdf, .svg or .gif; needs no display"
    )
    view.add_argument("--quantity", nargs="+", metavar="NAME", help="figures or attributes to show side by side")
    view.add_argument("--frame", type=int, default=0, help="the step of a time series (default 0)")
    view.add_argument("--view", type=float, nargs=3, metavar=("X", "Y", "Z"), help="the direction to the camera")
    view.add_argument("--up", type=float, nargs=3, metavar=("X", "Y", "Z"), help="the direction that points up")
    view.add_argument("--size", type=int, nargs="+", metavar="PIXELS", help="the width, or the width and the height")
    view.add_argument("--limits", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the range of the colours")
    view.add_argument("--title", help="the caption")
    view.add_argument("--units", help="what to write after the colour bar's label")
    view.add_argument("--colormap", metavar="NAME", help="a matplotlib colour map, such as viridis")
    view.add_argument("--isolines", type=float, metavar="STEP", help="the step between isolines; 0 for none")
    view.add_argument("--significance", type=float, metavar="K", help="grey out what is within K standard errors of 0")
    view.add_argument("--symmetry", type=int, choices=(1, 2, 4), help="draw vectors as vectors, lines or crosses")


def _add_single(command: argparse.ArgumentParser, declared: Filter) -> None:
    command.add_argument("sources", type=Path, nargs="+", metavar="IN", help=_SOURCES)
    endings = ", ".join(f".{ending}" for ending in (FINDINGS_FORMATS if declared.finds else MESH_FORMATS))
    command.add_argument("target", type=Path, metavar="OUT", help=f"the file to write: {endings}")
    command.set_defaults(samples=None)
    if declared.input_keyword:
        text = "interpolate a table of x, y, z and values in place of --field; --errors then includes its uncertainty"
        command.add_argument("--samples", type=Path, metavar="TABLE", help=text)
    _add_filter_options(command, declared)


def _add_batch(command: argparse.ArgumentParser, declared: Filter) -> None:
    command.add_argument("sources", type=Path, nargs="+", metavar="IN", help="mesh files")
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="for results and summary.csv")
    if declared.finds:
        command.add_argument("--format", choices=FINDINGS_FORMATS, help="default: csv")
    else:
        command.add_argument("--format", choices=MESH_FORMATS, help="default: ply; vtu if curved; pvd for a .pvd")
    where = command.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=_positive, metavar="N", help="worker processes on this machine")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, as tcp://host:8786")
    _add_filter_options(command, declared)


def _add_filter_options(command: argparse.ArgumentParser, declared: Filter) -> None:
    command.set_defaults(field=None, columns=None, curved=False)
    if declared.takes == "samples":
        command.add_argument(
            "--samples",
            "--field",
            dest="field",
            required=True,
            metavar="TABLE",
            help="a table of x, y, z and the values",
        )
    elif declared.takes:
        command.add_argument(
            "--field",
            metavar="NAME",
            help=f"a {declared.takes} attribute, a quoted pattern such as 'wss_*', or a table or .npy file "
            "(default: the only suitable attribute)",
        )
    if declared.takes:
        command.add_argument(
            "--columns",
            type=lambda text: [name.strip() for name in text.split(",")],
            metavar="A" if declared.takes == "scalar" else "A,B,C",
            help="the table's columns to use, by name or by number from 1",
        )
    if not declared.finds:
        command.add_argument("--curved", action="store_true", help="write Lagrange triangles to a .vtu file")
    for option in command_options(declared):
        how: dict[str, Any] = {"type": _parser_of(option), "choices": option.choices or None}
        if option.kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
        elif not option.choices:
            how["metavar"] = option.name.upper()
        flag = "--" + option.name.replace("_", "-")
        command.add_argument(flag, dest=_KEYWORD + option.name, help=option.help.replace("%", "%%"), **how)


def _parser_of(option: Option) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return option.parsed(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)
