"""The two things that can cover the screen: the help page, and the question before quitting."""

from collections.abc import Sequence
from typing import ClassVar

from textual import events
from textual.app import ComposeResult
from textual.binding import BindingType
from textual.content import Content
from textual.screen import ModalScreen
from textual.widgets import Static

HelpRows = Sequence[tuple[str, str]]

# The question must not hide the night until morning because a hand brushed the keyboard.
_QUESTION_S = 20


class _Dialog(ModalScreen[bool]):
    def action_close(self, answer: bool = False) -> None:
        if self.is_active:  # keys in quick succession all reach it, and it can close only once
            self.dismiss(answer)


class Help(_Dialog):
    """The keys and a glossary."""

    def __init__(self, keys: HelpRows, glossary: HelpRows) -> None:
        super().__init__()
        self._rows = [*keys, ("", ""), *glossary]

    def compose(self) -> ComposeResult:
        width = max(len(term) for term, _ in self._rows)
        lines = (
            Content.assemble((term.rjust(width), "bold $primary"), "  ", meaning)
            for term, meaning in self._rows
        )
        page = Static(Content("\n").join(lines), classes="dialog")
        page.border_title, page.border_subtitle = "Help", "any key closes"
        yield page

    def on_key(self, event: events.Key) -> None:
        event.stop()
        self.action_close()


class ConfirmQuit(_Dialog):
    """Asks before a recording is stopped."""

    BINDINGS: ClassVar[list[BindingType]] = [
        ("y,Y", "close(True)"),
        ("n,N,escape,enter,space", "close"),
    ]

    def compose(self) -> ComposeResult:
        yield Static(
            "[b]Stop recording?[/] The night so far is kept.\n\n"
            "[b $primary]y[/] stop    [b $primary]n[/] keep recording",
            classes="dialog",
        )

    def on_mount(self) -> None:
        self.set_timer(_QUESTION_S, self.action_close)
