"""The viewer's controls."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import FrameType

import polyscope as ps

from mmf_plugin.arrays import Floats
from mmf_plugin.model.options import MAX_ORDER, Option
from mmf_plugin.viewer import window
from mmf_plugin.viewer.offers import Offer
from mmf_plugin.viewer.session import FILTERS, OPTIONS, SWITCHES, Session
from mmf_plugin.viewer.subject import Subject
from mmf_plugin.viewer.window import im

_ERROR_COLOUR = (1.0, 0.55, 0.45, 1.0)


def run(subject: Subject, chosen: list[Offer], frame: int, towards: Floats | None) -> None:
    """Open the viewer, and return when its window is closed."""
    panel = Panel(Session(subject, chosen, frame))
    with window.display(), panel.opened(towards), _on_interrupt(panel.interrupt):
        ps.show()
    if panel.interrupted:
        raise KeyboardInterrupt


@contextmanager
def _on_interrupt(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Handle Ctrl-C in another way for the length of the block."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


class Panel:
    """Controls only ask for work. It is done a frame later, once "Working..." is on the screen."""

    def __init__(self, session: Session) -> None:
        self.session, self.error, self.interrupted = session, "", False
        self._work: Callable[[], None] | None = None
        self._own_panels = False

    @contextmanager
    def opened(self, towards: Floats | None = None) -> Iterator[None]:
        """Put the figure and the controls into a running Polyscope for the length of the block."""
        with window.borrowed(self.session.stage, self._tick):
            ps.set_build_default_gui_panels(False)
            self.session.start(towards)
            yield

    def interrupt(self, *_: object) -> None:
        """Close the window after this frame. An exception in the middle of one would leave Polyscope stuck."""
        self.interrupted = True
        ps.unshow()

    def _tick(self) -> None:
        work, self._work = self._work, None
        if work is not None:
            self.error, self.session.notes = "", []
            try:
                with _on_interrupt(signal.default_int_handler):
                    work()
            except KeyboardInterrupt:
                self.interrupt()
            except Exception as error:  # one that escaped would break every later frame
                self.error = str(error) or type(error).__name__
        im.PushItemWidth(190 * ps.get_ui_scale())
        self._filters()
        self._figure()
        self._saving()
        self._messages()
        im.PopItemWidth()
        self.session.stage.tick()

    def _filters(self) -> None:
        session, settings = self.session, self.session.settings
        im.SeparatorText("Compute")
        session.field = _combo("field", session.field, list(session.fields))
        settings["order"] = _combo("order", settings["order"], [str(order + 1) for order in range(MAX_ORDER)])
        settings["boundary"] = _combo("boundary", settings["boundary"], OPTIONS["boundary"].choices)
        if im.TreeNode("more options"):
            for name, option in OPTIONS.items():
                if name not in ("order", "boundary"):
                    settings[name] = _setting(option, settings[name])
            im.TreePop()
        for filter in FILTERS:
            if im.Button(filter.title, (-1, 0)):
                self._work = partial(session.run, filter)

    def _figure(self) -> None:
        session = self.session
        before = session.chosen, session.frame, session.style, session.flat
        im.SeparatorText("Show")
        shown = ", ".join(name for name, offer in session.offers.items() if offer in session.chosen)
        if (picked := _combo("figure", shown, list(session.offers))) != shown:
            session.chosen = [session.offers[picked]]
        if (last := session.frames - 1) > 0:
            session.frame = min(max(im.SliderInt("frame", session.frame, 0, last)[1], 0), last)
            for label, step in (("<", -1), (">", 1)):
                im.SameLine()
                if im.Button(label):
                    session.frame = (session.frame + step) % (last + 1)
            fixed = im.Checkbox("one scale for all frames", session.style.fixed_scale)[1]
            session.style = replace(session.style, fixed_scale=fixed)
        for mark in ("streamlines", "arrows", "critical_points"):
            ticked = im.Checkbox(mark.replace("_", " "), getattr(session.style, mark))[1]
            session.style = replace(session.style, **{mark: ticked})
            im.SameLine()
        im.NewLine()
        session.flat = im.Checkbox("flat input", session.flat)[1]
        im.SameLine()
        self._own_panels = im.Checkbox("Polyscope's panels", self._own_panels)[1]
        ps.set_build_default_gui_panels(self._own_panels)
        im.SameLine()
        if im.Button("Fit"):
            session.stage.fit()
        if before != (session.chosen, session.frame, session.style, session.flat):
            self._work = session.redraw
        for part, share in session.shares.items():
            im.TextUnformatted(f"{part}: {share}")

    def _saving(self) -> None:
        im.SeparatorText("Save the mesh, or a picture as .png")
        self.session.path = im.InputText("##file", self.session.path, max_str_len=4096)[1]
        im.SameLine()
        if im.Button("Save"):
            self._work = self.session.save

    def _messages(self) -> None:
        im.PushTextWrapPos(0)
        if self._work is not None:
            im.TextUnformatted("Working...")
        elif self.error:
            im.PushStyleColor(im.ImGuiCol_Text, _ERROR_COLOUR)
            im.TextUnformatted(f"Error: {self.error}")
            im.PopStyleColor()
        else:
            for note in self.session.notes:
                im.TextUnformatted(note)
        im.PopTextWrapPos()


def _combo(label: str, current: str, choices: Sequence[str]) -> str:
    if im.BeginCombo(label, current):
        for choice in choices:
            if im.Selectable(choice, selected=choice == current):
                current = choice
        im.EndCombo()
    return current


def _setting(option: Option, text: str) -> str:
    """An option's control. Empty text stands for the filter's default."""
    label = option.name.replace("_", " ")
    if choices := tuple(SWITCHES) if option.kind is bool else tuple(map(str, option.choices)):
        text = _combo(label, text or "default", ("default", *choices)).removeprefix("default")
    else:
        text = im.InputText(label, text, max_str_len=256)[1]
    if im.IsItemHovered():
        im.SetTooltip(option.help)
    return text
