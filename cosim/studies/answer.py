"""What a study says first, in the order in which the terminal and the page show it."""

from typing import NamedTuple

from cosim.report.terminal import console


class Answer(NamedTuple):
    """Failures come before the gain, and what makes the gain doubtful stands right beside it."""

    failures: list[str]
    headline: list[str]
    """The first sentence is the verdict."""
    caveats: list[str]
    rest: list[str]

    @property
    def sentences(self) -> list[str]:
        return [sentence for part in self for sentence in part]

    def show(self) -> None:
        screen = console()
        for sentences, style in (
            (self.failures, "bold red"),
            (self.headline[:1], "bold"),
            (self.headline[1:], None),
            (self.caveats, "yellow"),
            (self.rest, None),
        ):
            for sentence in sentences:
                screen.print(sentence, style=style)
