"""A published table beside its recomputation."""

import json
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from dftr.study.pages import escape, markdown_table, say
from dftr.study.stored import SOURCES, published
from dftr.study.verdicts import REPRODUCED, VERDICTS, Recomputed, judge

MARKS = dict(zip(VERDICTS, "✓†≈✗", strict=True))


class Comparison:
    """Every value of one published table, its recomputation and its verdict.

    Parameters
    ----------
    source, table : str
        The table, as in `published`.
    recomputed : mapping
        A number, a text or a `Recomputed` for each (row, column) of the table. Keys that the
        table lacks are ignored, so a whole run can be passed when the source prints only part.

    Attributes
    ----------
    cells : DataFrame
        The row, column, published, recomputed, verdict and remark of each value.
    """

    def __init__(self, source: str, table: str, recomputed: Mapping[tuple[Any, str], Any]) -> None:
        self.source, self.table = source, table
        given = {(str(row), column): value for (row, column), value in recomputed.items()}
        rows, self._corrections = [], dict[str, None]()
        for row, column, printed in published(source, table)[["row", "column", "value"]].to_numpy():
            if (row, column) not in given:
                raise ValueError(f"{table} prints row {row!r}, column {column!r}: recompute it.")
            value = given[row, column]
            result = value if isinstance(value, Recomputed) else Recomputed(value)
            try:
                verdict, shown, remark = judge(printed, result)
            except ValueError as error:
                raise ValueError(f"{table}, row {row!r}, column {column!r}: {error}") from None
            rows.append((row, column, printed, shown, verdict, remark))
            if verdict != REPRODUCED and result.correction:
                self._corrections[result.correction] = None
        names = ["row", "column", "published", "recomputed", "verdict", "remark"]
        self.cells = pd.DataFrame(rows, columns=names)

    def show(self, row_title: str = "", *, tally: bool = True) -> None:
        """Show the table, with `row_title` over its first column, and then the `tally`."""
        cells = self.cells
        remarks = list(dict.fromkeys(filter(None, cells["remark"])))
        notes = cells["remark"].map(lambda text: f" [{remarks.index(text) + 1}]" if text else "")
        per_row = len(cells) / cells["row"].nunique()
        if len(cells) > 16 and per_row >= max(2, cells["column"].nunique() / 2):
            marked = cells["verdict"].map(MARKS) + notes + " " + cells["recomputed"]
            frame = _grid(cells.assign(recomputed=marked), row_title)
        else:
            frame = cells.assign(
                verdict=cells["verdict"].map(MARKS) + " " + cells["verdict"] + notes
            )
            frame["row"] = frame["row"].mask(frame["row"] == frame["row"].shift(), "")
            frame = frame.drop(columns="remark").rename(
                columns={"row": row_title, "column": "quantity"}
            )
        numbered = "\n".join(f"{i}. {_list_item(text)}" for i, text in enumerate(remarks, 1))
        title = f"**{SOURCES[self.source]}, {escape(self.table)}**"
        say(f"{title}\n\n{markdown_table(frame)}\n\n{numbered}")
        if tally:
            self.tally()

    def tally(self) -> None:
        """Show how many values have each verdict. The book's scorecard collects these outputs."""
        counts = {verdict: int((self.cells["verdict"] == verdict).sum()) for verdict in VERDICTS}
        words = ", ".join(f"{MARKS[v]} {n} {v}" for v, n in counts.items() if n)
        record = {
            "source": self.source,
            "table": self.table,
            "counts": counts,
            # One mark per cell, so that two verdicts cannot trade places unseen.
            "marks": "".join(self.cells["verdict"].map(MARKS)),
            "corrections": list(self._corrections),
        }
        say(f"*Verdicts on {escape(self.table)}:* {words}.", plain=json.dumps(record))


def _list_item(text: str) -> str:
    """Escape `text`, and any mark at its start that would open a heading, list or comment."""
    return re.sub(r"^(?:\d+(?=[.)](?: |$))|(?=[-+#%:~]))", r"\g<0>\\", escape(text))


def _grid(cells: pd.DataFrame, row_title: str) -> pd.DataFrame:
    """Lay the cells out as the source does, each recomputed row under the published one."""
    lines = []
    for row, group in cells.groupby("row", sort=False):
        for first, kind in (row, "published"), ("", "recomputed"):
            values = dict(zip(group["column"], group[kind], strict=True))
            lines.append({row_title: first, " ": kind, **values})
    return pd.DataFrame(lines).fillna("")
