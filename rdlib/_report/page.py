"""A report's content, in the order in which it is read."""

import base64
import html
import io
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from rdlib._data.errors import RDError
from rdlib._report.flags import in_flags
from rdlib._tables.table import Digits, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Result = TypeVar("Result")
PASSES, UNCLEAR, FAILS, NOT_RUN, NO_MEANING = (
    "Passes",
    "Unclear",
    "Fails",
    "Not run",
    "Does not apply",
)


@dataclass(frozen=True)
class Text:
    text: str
    tag: str = "p"
    strong: bool = False

    def html(self) -> str:
        style = ' style="font-weight: bold"' if self.strong else ""
        return f"<{self.tag}{style}>{html.escape(self.text)}</{self.tag}>"


@dataclass(frozen=True)
class Listing:
    """A table, which is saved under its name, and may be shown too."""

    name: str
    frame: pd.DataFrame
    caption: str = ""
    digits: Digits = 3
    shown: bool = True
    is_prose: bool = False

    def html(self) -> str:
        if not self.shown:
            return ""
        table = Table.of({"": self.frame}, self.caption, self.digits, False).html()
        if self.is_prose:
            return re.sub("<(t[dh])>", r'<\1 style="text-align: left; white-space: normal">', table)
        return table


@dataclass(frozen=True)
class Picture:
    """A figure, which is drawn only if someone asks for it."""

    name: str
    draw: Callable[["Figure"], object]

    @cached_property
    def figure(self) -> "Figure":
        from matplotlib.figure import Figure

        figure = Figure(layout="constrained")
        self.draw(figure)
        # From matplotlib 3.11, the "ff" of "cutoff" would cost the PDF a second embedded font.
        for text in figure.findobj(lambda artist: hasattr(artist, "set_fontfeatures")):
            text.set(fontfeatures=["-liga"])
        return figure

    @cached_property
    def png(self) -> bytes:
        self.figure.savefig(content := io.BytesIO(), format="png")
        self.figure.set_layout_engine("none")  # so that the PDF need not work it out again
        return content.getvalue()

    def html(self) -> str:
        source = f"data:image/png;base64,{base64.b64encode(self.png).decode()}"
        style = f"width: {100 * self.figure.get_figwidth():.0f}px; max-width: 100%"
        return f'<p><img alt="{self.name.replace("_", " ")}" style="{style}" src="{source}"></p>'


@dataclass(frozen=True)
class Verdict:
    """What one check found."""

    check: str
    verdict: str
    detail: str
    p_value: float = 1  # allowing for the number of tests

    @property
    def is_warning(self) -> bool:
        return self.verdict == FAILS


@dataclass
class Page:
    blocks: list[Text | Listing | Picture] = field(default_factory=list)

    def heading(self, text: str, level: int = 2) -> None:
        self.blocks.append(Text(text, f"h{level}"))

    def say(self, *paragraphs: str, strong: bool = False) -> None:
        self.blocks += [Text(text, strong=strong) for text in paragraphs if text]

    def add(self, block: Listing | Picture) -> None:
        self.blocks.append(block)

    def html(self) -> str:
        body = "\n".join(block.html() for block in self.blocks)
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'


def attempt(
    failures: list[str], what: str, function: Callable[..., Result], *arguments: Any, **options: Any
) -> Result | None:
    """The result, or None after noting why there is none."""
    try:
        return function(*arguments, **options)
    except RDError as reason:
        failures.append(f"{what} could not be computed. {in_flags(str(reason))}")
        return None


def show_p(p_value: float) -> str:
    return f"p = {p_value:.3f}" if p_value >= 0.001 else "p < 0.001"
