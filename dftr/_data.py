"""Where the published tables and the stored runs are."""

from pathlib import Path

_PACKAGE = Path(__file__).parent


def data_path(*parts: str) -> Path:
    """Return a path under ``data/``: inside the package in a wheel, beside it in a clone."""
    packaged = _PACKAGE / "data"
    return (packaged if packaged.is_dir() else _PACKAGE.parent / "data").joinpath(*parts)
