"""Sphinx extension: cite by author and year, and a work that has neither by its title."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pybtex.plugin
import sphinxcontrib.bibtex.plugin
from pybtex.database import Entry
from pybtex.richtext import BaseText
from pybtex.style.formatting import plain
from pybtex.style.template import Node, field, node, tag
from sphinx.application import Sphinx
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle
from sphinxcontrib.bibtex.style.template import reference

ROUND = BracketStyle(left="(", right=")", sep="; ", sep2="; ", last_sep="; ")


@node
def signed_or_not(children: list[Node], data: dict[str, Any]) -> BaseText:
    """Format the first template for a work that has authors, and the second for any other."""
    return children[0 if data["entry"].persons else 1].format_data(data)


@dataclass
class Citations(AuthorYearReferenceStyle):
    """The citations in the text."""

    def __post_init__(self) -> None:
        self.bracket_textual = self.bracket_parenthetical = ROUND
        super().__post_init__()

    def inner(self, role_name: str) -> Node:
        """Return the template of one citation."""
        return signed_or_not[super().inner(role_name), reference[tag("em")[field("title")]]]


class Entries(plain.Style):
    """The entries of the bibliography."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.sort = lambda entries: sorted(entries, key=_label)
        self.format_labels = lambda entries: map(_label, entries)

    def format_title(self, e: Entry, which_field: str, as_sentence: bool = True) -> Node:
        """Set a title in italics with its capitals kept."""
        return self.format_btitle(e, which_field, as_sentence)


def _label(entry: Entry) -> str:
    authors: Iterable[Any] = entry.persons.get("author", [])
    names = [" ".join(map(str, author.rich_last_names)) for author in authors]
    if not names:
        return entry.fields["key"]
    who = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
    return f"{who} {entry.fields['year']}"


def setup(app: Sphinx) -> None:
    """Register the extension."""
    group = "sphinxcontrib.bibtex.style.referencing"
    sphinxcontrib.bibtex.plugin.register_plugin(group, "book", Citations, force=True)
    pybtex.plugin.register_plugin("pybtex.style.formatting", "book", Entries, force=True)
