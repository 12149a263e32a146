"""The viewer's controls."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import polyscope as ps

from mmf_plugin.arrays import Floats
from mmf_plugin.filters.declared import Filter
from mmf_plugin.model.options import Option
from mmf_plugin.viewer.figures import camera
from mmf_plugin.viewer.figures.tiles import legible
from mmf_plugin.viewer.window import display
from mmf_plugin.viewer.window.background import Work
from mmf_plugin.viewer.window.display import im
from mmf_plugin.viewer.window.forms import Form
from mmf_plugin.viewer.window.grid import PANEL_WIDTH, TileGrid
from mmf_plugin.viewer.window.session import Session

_ERROR_COLOUR = (1.0, 0.55, 0.45, 1.0)
_STATUS_HEIGHT = 74
_CONTROL_WIDTH = 190
_READOUT_SHARE = 0.4
"""The most of the panel's height that the picked values take. Beyond that they scroll."""
_SECONDS_PER_STEP = 0.15
_WORK_PER_FRAME = 20
"""Polyscope holds the interpreter while it draws, so work in the background gets this many times a frame's time."""
_WAITS = (0.05, 2.0)
"""The seconds between frames during work: for a hand that moves the mouse, and the most before Cancel is noticed."""
_SYMMETRIES = {"as recognised": None, "vectors": 1, "lines": 2, "crosses": 4}


def run(session: Session, towards: Floats | None, up: Floats | None) -> None:
    """Open the viewer, and return when its window is closed."""
    panel = Panel(session)
    with display.running(session.choices.style.size), panel.opened(towards, up), _on_interrupt(panel.interrupt):
        ps.show()
    if panel.interrupted:
        raise KeyboardInterrupt


@contextmanager
def _on_interrupt(handler: Callable[[], object]) -> Iterator[None]:
    """Handle Ctrl-C in another way for the length of the block."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: handler())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


class Panel:
    """Controls only change the session's choices, or ask for an action. Both are worked out in the background.

    The controls wait while an action runs, since it may change the session under them. They stay live while a
    figure is redrawn, and the latest choices are drawn next.
    """

    def __init__(self, session: Session) -> None:
        self.session = session
        self.grid = TileGrid()
        self.interrupted = False
        self._work: Work | None = None
        self._is_action = False
        self._next_action: tuple[str, Callable[[], str | None]] | None = None
        self._messages: list[str] = []
        self._error = ""
        self._groups = grouped(session.filters)
        self._group = next(iter(self._groups))
        self._open_form = ""
        self._is_playing = False
        self._stepped_at = 0.0
        self._has_own_panels = False
        self._frame_began = time.monotonic()

    @property
    def is_busy(self) -> bool:
        """Whether what is on the screen is about to change."""
        return bool(self._work or self._next_action) or self.session.drawing.choices != self.session.choices

    @contextmanager
    def opened(self, towards: Floats | None = None, up: Floats | None = None) -> Iterator[None]:
        """Put the figure and the controls into a running Polyscope for the length of the block."""
        self.session.redraw()
        with display.borrowed(self._tick):
            try:
                self.grid.put(self.session.drawing.figure)
                self.grid.fit(camera.axes(self.session.drawing.painter.first.shape, towards, up))
                yield
            finally:
                self.grid.put(None)
                if self._work is not None:  # it must not write to the caller's mesh after `show` has returned
                    self._work.cancel()
                    self._work.ends_within(None)

    def interrupt(self) -> None:
        """Close the window after this frame. An exception in the middle of one would leave Polyscope stuck."""
        self.interrupted = True
        ps.unshow()

    def _tick(self) -> None:
        session = self.session
        self._advance_work()
        ui = ps.get_ui_scale()
        width, height = ps.get_window_size()
        im.SetNextWindowPos((width - PANEL_WIDTH * ui, 0))
        im.SetNextWindowSize((PANEL_WIDTH * ui, height))
        im.PushStyleVar(im.ImGuiStyleVar_FramePadding, (4 * ui, 1 * ui))
        im.PushStyleVar(im.ImGuiStyleVar_ItemSpacing, (6 * ui, 1 * ui))
        im.SetNextWindowBgAlpha(1)
        im.Begin("mmf", im.ImGuiWindowFlags_NoDecoration | im.ImGuiWindowFlags_NoMove)
        readout = [line[: len(line) - len(line.lstrip())] + legible(line) for line in session.readout]
        wrap = im.GetContentRegionAvail()[0] - 8 * ui
        needed = sum(im.CalcTextSize(line, wrap_width=wrap)[1] + ui for line in readout)
        readout_height = min(needed + 4 * ui, _READOUT_SHARE * height) if readout else 0
        im.BeginChild("controls", (0, -_STATUS_HEIGHT * ui - im.GetFrameHeightWithSpacing() - readout_height))
        im.BeginDisabled(self._is_acting)
        im.PushItemWidth(_CONTROL_WIDTH * ui)
        self._figure_controls()
        self._filter_controls()
        im.PopItemWidth()
        im.EndDisabled()
        im.EndChild()
        if readout:
            _write_readout(readout, readout_height)
        self._saving()
        self._status()
        im.End()
        im.PopStyleVar(2)
        picked = session.picked
        click = self.grid.tick(None if picked is None else picked.place)
        if click is not None and not self._is_acting:
            self._act("", partial(session.pick, click.tile, click.camera, click.at))

    @property
    def _is_acting(self) -> bool:
        return self._next_action is not None or (self._work is not None and self._is_action)

    def _act(self, title: str, action: Callable[[], str | None]) -> None:
        self._next_action = (title, action)

    def _advance_work(self) -> None:
        """Start whatever is due, and take in the outcome of whatever has ended."""
        session = self.session
        if self._work is None:
            if (
                self._next_action is None
                and self._is_playing
                and time.monotonic() > self._stepped_at + _SECONDS_PER_STEP
            ):
                self._stepped_at = time.monotonic()
                session.go_to((session.choices.step + 1) % session.choices.step_count)
            self._is_action = self._next_action is not None
            if self._next_action is not None:
                self._work = Work(*self._next_action)
                self._next_action = None
            elif session.drawing.choices != session.choices:
                self._work = Work("Drawing", session.redraw)
        has_ended = self._work is not None and self._work.ends_within(self._patience())
        self._frame_began = time.monotonic()
        if self._work is None or not has_ended:
            return
        if self._work.messages or self._work.error or self._error:
            self._messages = self._work.messages
            self._error = self._work.error
        self._work = None
        self._is_playing = self._is_playing and not self._error and session.choices.step_count > 1
        if session.drawing.figure is not self.grid.figure:
            self.grid.put(session.drawing.figure, session.drawing.choices.flat)

    def _patience(self) -> float:
        """How long the work may run before the next frame. Slow frames, as in software rendering, become rare."""
        io = im.GetIO()
        if any(io.MouseDelta) or io.MouseWheel or im.IsAnyMouseDown():
            return _WAITS[0]
        return min(max(_WORK_PER_FRAME * (time.monotonic() - self._frame_began), _WAITS[0]), _WAITS[1])

    def _figure_controls(self) -> None:
        session = self.session
        style = session.choices.style
        shown = ", ".join(offer.name for offer in session.choices.chosen)
        if (name := _combo("figure", shown, list(session.offers))) != shown:
            session.show(name)
        if session.choices.step_count > 1:
            self._step_controls()
        for number, mark in enumerate(("streamlines", "arrows", "critical_points")):
            if number:
                im.SameLine()
            if im.Checkbox(mark.replace("_", " "), getattr(style, mark))[0]:
                session.restyle(**{mark: not getattr(style, mark)})
        changed, density = im.SliderFloat("density", style.density, 0.4, 3, "%.1f", im.ImGuiSliderFlags_AlwaysClamp)
        if changed:
            session.restyle(density=density)
        flags = im.ImGuiSliderFlags_AlwaysClamp | im.ImGuiSliderFlags_Logarithmic
        changed, share = im.SliderFloat("threshold", style.least_strength, 0, 1, "%.3f of the strongest", flags)
        if changed:
            session.restyle(least_strength=share)
        _tooltip("Critical points that are weaker than this are not drawn")
        symmetry = next(name for name, value in _SYMMETRIES.items() if value == style.symmetry)
        if (name := _combo("draw as", symmetry, list(_SYMMETRIES))) != symmetry:
            session.restyle(symmetry=_SYMMETRIES[name])
        if session.has_errors and im.Checkbox("grey out what is not significant", style.significance is not None)[0]:
            session.restyle(significance=None if style.significance else 2.0)
        if im.Checkbox("flat input", session.choices.flat)[0]:
            session.choices = replace(session.choices, flat=not session.choices.flat)
        im.SameLine()
        self._has_own_panels = im.Checkbox("Polyscope's panels", self._has_own_panels)[1]
        ps.set_build_default_gui_panels(self._has_own_panels)
        im.SameLine()
        if im.Button("Fit"):
            self.grid.fit()

    def _step_controls(self) -> None:
        session = self.session
        choices = session.choices
        changed, step = im.SliderInt(
            "frame", choices.step, 0, choices.step_count - 1, "%d", im.ImGuiSliderFlags_AlwaysClamp
        )
        if changed:
            session.go_to(step)
        for label, move in (("<", -1), (">", 1)):
            im.SameLine()
            if im.Button(label):
                session.go_to((choices.step + move) % choices.step_count)
        if im.Button("Pause###play" if self._is_playing else "Play###play", (60 * ps.get_ui_scale(), 0)):
            self._is_playing = not self._is_playing
            if self._is_playing:  # or else the colours would not show the field growing and fading
                session.restyle(fixed_scale=True)
        im.SameLine()
        if im.Checkbox("one scale for all frames", choices.style.fixed_scale)[0]:
            session.restyle(fixed_scale=not choices.style.fixed_scale)

    def _filter_controls(self) -> None:
        session = self.session
        im.SeparatorText("Compute")
        field = session.field
        if (name := _combo("field", field, [name for name in session.fields if name in session.offers])) != field:
            session.show(name)
        if im.Checkbox("remove noise", session.denoising)[0]:
            self._act("Denoising", partial(session.denoise, not session.denoising))
        _tooltip("Also from the attributes shown and the decomposition. Derivatives remove it anyway")
        im.SameLine()
        self._form("surface options", "surface", session.surface_form)
        for filter in session.filters:
            if filter.headline:
                self._filter_button(filter)
        im.Dummy((0, 4 * ps.get_ui_scale()))
        self._group = _tabs(self._group, list(self._groups))
        for filter in self._groups[self._group]:
            self._filter_button(filter)

    def _filter_button(self, filter: Filter) -> None:
        form = self.session.forms[filter.name]
        if im.Button(filter.title, (-66 * ps.get_ui_scale(), 0)):
            self._act(filter.title, partial(self.session.run, filter))
        if form.options:
            im.SameLine()
            self._form("options", filter.name, form)

    def _form(self, label: str, name: str, form: Form) -> None:
        """A button that unfolds some options below it, and folds away any others."""
        if im.Button(f"{label}##{name}", (-1, 0)):
            self._open_form = "" if self._open_form == name else name
        if self._open_form == name:
            im.Indent(10 * ps.get_ui_scale())
            for option in form.options:
                form.texts[option.name] = _option_control(option, form)
            im.Unindent(10 * ps.get_ui_scale())

    def _saving(self) -> None:
        im.BeginDisabled(self._is_acting)
        im.SetNextItemWidth(-66 * ps.get_ui_scale())
        self.session.path = im.InputText("##file", self.session.path, max_str_len=4096)[1]
        _tooltip("A mesh's file, a picture (.png, .pdf, .svg, .gif), or .csv for the points or lines just found")
        im.SameLine()
        if im.Button("Save", (-1, 0)):
            self._act("Saving", partial(self.session.save, self.grid.camera))
        im.EndDisabled()

    def _status(self) -> None:
        """The foot of the panel, which stays in view however many controls there are."""
        im.BeginChild("status", (0, 0))
        im.PushTextWrapPos(0)
        work = self._work
        if work is not None and work.title and (self._is_action or work.seconds > 0.5):
            im.TextUnformatted(f"{work.title}: {work.seconds:.0f} s")
            label, share = work.stage or ("Working", -work.seconds)  # a negative share makes the bar run to and fro
            im.ProgressBar(share, (-66 * ps.get_ui_scale(), 0), f"{label} {share:.0%}" if share >= 0 else label)
            im.SameLine()
            if im.Button("Cancel", (-1, 0)):
                self._is_playing = False
                work.cancel()
        elif self._error:
            im.PushStyleColor(im.ImGuiCol_Text, _ERROR_COLOUR)
            im.TextUnformatted(f"Error: {self._error}")
            im.PopStyleColor()
        else:
            for message in self._messages or ["Drag to turn, scroll to zoom, click for values."]:
                im.TextUnformatted(message)
        im.PopTextWrapPos()
        im.EndChild()


def grouped(filters: Sequence[Filter]) -> dict[str, list[Filter]]:
    """The filters other than the headline ones, by the folder under `filters/` that declares them."""
    groups: dict[str, list[Filter]] = {"General": []}
    for filter in filters:
        if not filter.headline:
            folders = filter.function.__module__.partition(".filters.")[2].split(".")[:-1]
            groups.setdefault(folders[0].capitalize() if folders else "General", []).append(filter)
    return groups


def _tabs(current: str, names: Sequence[str]) -> str:
    """One row of names to choose from. ImGui's own tabs come with a button that closes them."""
    widths = [im.CalcTextSize(name)[0] for name in names]
    spare = (im.GetContentRegionAvail()[0] - sum(widths)) / len(names) - 6 * ps.get_ui_scale()
    im.PushStyleVar(im.ImGuiStyleVar_SelectableTextAlign, (0.5, 0.5))
    for number, name in enumerate(names):
        if number:
            im.SameLine()
        if im.Selectable(name, selected=name == current, size=(widths[number] + spare, 0)):
            current = name
    im.PopStyleVar()
    im.Separator()
    return current


def _write_readout(lines: Sequence[str], height: float) -> None:
    im.BeginChild("readout", (0, height), im.ImGuiChildFlags_FrameStyle)
    im.PushTextWrapPos(0)
    for line in lines:
        im.TextUnformatted(line)
    im.PopTextWrapPos()
    im.EndChild()


def _combo(label: str, current: str, choices: Sequence[str]) -> str:
    if im.BeginCombo(label, legible(current)):
        for choice in choices:
            if im.Selectable(legible(choice), selected=choice == current):
                current = choice
        im.EndCombo()
    return current


def _option_control(option: Option, form: Form) -> str:
    """A switch, a list or a box to type in, as the option's declaration calls for."""
    label = option.name.replace("_", " ")
    text = form.texts[option.name]
    if option.kind is bool:
        text = "yes" if im.Checkbox(label, text == "yes")[1] else "no"
    elif option.choices:
        choices = [str(choice) for choice in option.choices]
        unset = ["not set"] if form.defaults.get(option.name) is None else []
        text = _combo(label, text or "not set", [*unset, *choices]).removeprefix("not set")
    else:
        text = im.InputTextWithHint(label, "not set", text, max_str_len=4096)[1]
    _tooltip(option.help)
    return text


def _tooltip(text: str) -> None:
    if im.IsItemHovered():
        im.SetTooltip(text)
