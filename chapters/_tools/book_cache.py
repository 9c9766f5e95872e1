"""Sphinx extension: run the notebooks side by side, into a cache that cannot go stale.

MyST-NB runs one notebook at a time, and reuses its outputs for as long as its code is the same.
But outputs depend on the package, the data and the libraries too. So the cache is a folder named
after a fingerprint of those, and it is filled before MyST-NB looks there.
"""

import hashlib
import platform
import shutil
from importlib.metadata import distributions
from pathlib import Path

from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from notebooks import ROOT, NotebookError, execute_all, read
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment
from sphinx.errors import SphinxError


def fingerprint(root: Path = ROOT) -> str:
    """Return a hash of all that a page depends on besides its own source."""
    versions = sorted({f"{package.name} {package.version}" for package in distributions()})
    digest = hashlib.sha256(repr([platform.python_version(), versions]).encode())
    for folder in "dftr", "data", "chapters/_tools":
        for path in sorted((root / folder).rglob("*")):
            name = path.relative_to(root)
            if path.is_file() and "__pycache__" not in name.parts:
                digest.update(name.as_posix().encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


def choose_cache(app: Sphinx, config: Config) -> None:
    """Point MyST-NB at the cache for the present inputs, and delete the others."""
    config.inputs_fingerprint = fingerprint()
    cache = Path(app.outdir).parent / ".jupyter_cache" / config.inputs_fingerprint
    for old in set(cache.parent.glob("*/")) - {cache}:
        shutil.rmtree(old)
    config.nb_execution_cache_path = str(cache)


def fill_cache(app: Sphinx, env: BuildEnvironment, docnames: list[str]) -> None:
    """Run the notebooks that Sphinx is about to read and that the cache lacks."""
    if app.config.nb_execution_mode != "cache":
        return
    cache = get_cache(app.config.nb_execution_cache_path)

    def is_missing(path: Path) -> bool:
        try:
            cache.match_cache_notebook(read(path))
        except KeyError:
            return True
        return False

    paths = [Path(env.doc2path(name)) for name in docnames]
    try:
        for path, notebook in execute_all(
            path for path in paths if path.suffix == ".ipynb" and is_missing(path)
        ):
            bundle = CacheBundleIn(notebook, str(path))
            cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)
    except NotebookError as error:
        raise SphinxError(str(error)) from None


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.add_config_value("inputs_fingerprint", "", "env")  # when it changes, all pages are reread
    app.connect("config-inited", choose_cache)
    app.connect("env-before-read-docs", fill_cache)
