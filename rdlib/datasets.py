"""The data sets that ship with rdlib. data/README.md has their sources, terms and codebooks."""

import hashlib
import io

import pandas as pd

from rdlib._data.errors import RDError, check_choice
from rdlib._data.locations import shipped_folder

__all__ = ["load", "names"]


def _checksums() -> dict[str, str]:
    lines = (shipped_folder() / "data" / "SHA256SUMS").read_text(encoding="utf-8").splitlines()
    return {file.removesuffix(".csv"): digest for digest, file in map(str.split, lines)}


def names() -> list[str]:
    """The names that `load` accepts.

    Returns
    -------
    A list.

    Examples
    --------
    >>> import rdlib as rd
    >>> "senate" in rd.datasets.names()
    True
    """
    return list(_checksums())


def load(name: str) -> pd.DataFrame:
    """Read a shipped data set, after checking its checksum.

    The whole file is returned: choosing the sample is left to the analysis.

    Parameters
    ----------
    name
        One of `names()`. data/README.md has the sources and codebooks.

    Returns
    -------
    A DataFrame.

    Examples
    --------
    >>> import rdlib as rd
    >>> rd.datasets.load("lee").shape
    (6558, 2)
    """
    checksums = _checksums()
    check_choice("The data set", name, checksums)
    path = shipped_folder() / "data" / f"{name}.csv"
    content = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(content).hexdigest() != checksums[name]:
        raise RDError(
            f"{path} is missing or fails its checksum. Restore it with `make data`, "
            "or reinstall the package."
        )
    return pd.read_csv(io.BytesIO(content))
