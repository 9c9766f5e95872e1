"""Sphinx extension: write the API reference and the environment page, and tidy every page."""

import importlib
import inspect
import os
import platform
import re
from collections.abc import Iterator
from enum import Enum
from importlib.metadata import requires, version
from pprint import pformat
from textwrap import indent
from types import ModuleType

from docutils import nodes
from packaging.requirements import Requirement
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.docutils import SphinxDirective


def reference(module: ModuleType) -> Iterator[str]:
    """Yield the autodoc directives for the names in a module's ``__all__``, functions first."""
    yield f".. py:module:: {module.__name__}"
    members = {name: getattr(module, name) for name in module.__all__}
    for name, member in sorted(members.items(), key=lambda item: not inspect.isroutine(item[1])):
        if inspect.isclass(member):
            signature = "()" if issubclass(member, Enum) else ""  # Enum's own is not for users
            yield f".. autoclass:: {name}{signature}\n   :members:"
        elif callable(member):
            yield f".. autofunction:: {name}"
        elif not inspect.ismodule(member):
            value = indent(pformat(member, compact=True, width=88), " " * 6)
            yield f".. py:data:: {name}\n\n   .. code-block:: python\n\n{value}"


class PublicNames(SphinxDirective):
    """Documents what one module exports."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        """Return the nodes."""
        text = "\n\n".join(reference(importlib.import_module(self.arguments[0])))
        entries = self.parse_text_to_nodes(f"```{{eval-rst}}\n{text}\n```")
        for entry in entries:
            for link in entry.findall(pending_xref):
                link["in_docstring"] = True
        return entries


class BuildEnvironmentTable(SphinxDirective):
    """Lists the versions and the machine with which the book is being built."""

    def run(self) -> list[nodes.Node]:
        """Return the nodes."""
        import numpy as np

        needs = [Requirement(line) for line in requires("dftr") or []]
        names = [r.name for r in needs if not r.marker or r.marker.evaluate({"extra": "book"})]
        blas = np.show_config("dicts")["Build Dependencies"]["blas"]
        rows = {
            "system": f"{platform.system()}, {platform.machine()}, {os.cpu_count()} cores",
            "Python": platform.python_version(),
            "NumPy's BLAS": f"{blas['name']} {blas.get('version', '')}",
        } | {name: version(name) for name in ["dftr", *names]}
        return _table(self, ["part", "version"], list(rows.items()))


class StoredRuns(SphinxDirective):
    """Lists the files of ``data/results`` by the command, versions and hardware that wrote them."""

    def run(self) -> list[nodes.Node]:
        """Return the nodes."""
        from dftr._data import data_path
        from dftr.study import provenance

        files: dict[tuple[str, ...], list[str]] = {}
        for path in sorted(data_path("results").glob("*.csv")):
            origin = provenance(path.stem)
            if "hardware" in origin:
                key = f"`{origin['command']}`", origin["versions"], origin["hardware"]
                files.setdefault(key, []).append(path.stem)
        rows = [(", ".join(names), *origin) for origin, names in files.items()]
        return _table(self, ["files", "command", "versions", "hardware"], rows)


def _table(directive: SphinxDirective, columns: list[str], rows: list) -> list[nodes.Node]:
    import pandas as pd

    from dftr.study.pages import markdown_table

    return directive.parse_text_to_nodes(markdown_table(pd.DataFrame(rows, columns=columns)))


def leave_unlinked(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.Element
) -> nodes.Element | None:
    """Let docstrings name arguments and other libraries' types, which have no entry to link to."""
    return text if node.get("in_docstring") else None


def tie_marks(app: Sphinx, doctree: nodes.document) -> None:
    """Keep each verdict's mark, and the number of its remark, on one line with what follows."""
    for text in list(doctree.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph):
            tied = re.sub(r"[✓†≈✗] (\[\d+\] )?", lambda mark: mark[0].replace(" ", "\xa0"), text)
            if tied != text:
                text.parent.replace(text, nodes.Text(tied))


def drop_thebe(app: Sphinx, page: str, template: str, context: dict, doctree: object) -> None:
    """Remove Thebe, which Jupyter Book always loads. It needs a network, and logs an error."""
    for files in context["script_files"], context["css_files"]:
        files[:] = [f for f in files if "thebe" not in f"{f.filename} {f.attributes}".lower()]


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.add_directive("public-names", PublicNames)
    app.add_directive("build-environment", BuildEnvironmentTable)
    app.add_directive("stored-runs", StoredRuns)
    app.connect("missing-reference", leave_unlinked, priority=900)
    app.connect("doctree-read", tie_marks)
    app.connect("html-page-context", drop_thebe, priority=900)
