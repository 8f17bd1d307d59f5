"""R's .rds, .rda and .RData files. rdata parses the bytes, and never evaluates R code.

Only the data frame that is asked for is converted, a column at a time and by its class.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdlib._data import times
from rdlib._data.arrow import whole_numbers
from rdlib._data.extras import require
from rdlib._data.reading.labelled import ValueLabels, assemble
from rdlib._data.reading.raw import Options, Raw, choose

_ATOMIC = ("LGL", "INT", "REAL", "CPLX", "STR")
# Classes whose storage is their value.
_PLAIN = {"numeric", "integer", "double", "character", "logical", "AsIs", "matrix", "array", "ts"}
_PLAIN |= {"labelled", "haven_labelled", "haven_labelled_spss", "vctrs_vctr", "avector", "units"}
_PLAIN |= {"glue", "pseries", "impute"}
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def read_r(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    rdata = require("rdata", "r", "Reading R files")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown (encoding|file type)|Wrong extension")
        parsed = rdata.parser.parse_file(path)
        objects = _Objects(
            rdata.conversion.SimpleConverter({}, default_encoding=options.encoding or "utf-8")
        )
        frames = objects.frames(parsed.object, path.stem)
        frame = frames[choose(list(frames), options.sheet, "data frame")]
        columns = zip(objects.attribute(frame, "names"), frame.value, strict=True)
        return assemble([(name, partial(objects.column, each)) for name, each in columns], options)


class _Objects:
    def __init__(self, converter: Any) -> None:
        self.converter = converter

    def pairs(self, pairlist: Any) -> Iterator[tuple[str, Any]]:
        while pairlist is not None and pairlist.info.type.name == "LIST":
            value, following = pairlist.value
            if pairlist.tag is not None:
                yield str(self.converter.convert(pairlist.tag)), value
            pairlist = following

    def storage(self, vector: Any) -> Any:
        """A vector's values, without whatever its attributes would make of them."""
        bare = replace(
            vector, info=replace(vector.info, object=False, attributes=False), attributes=None
        )
        return self.converter.convert(bare)

    def attribute(self, vector: Any, name: str) -> list[Any]:
        found = dict(self.pairs(vector.attributes)).get(name)
        is_atomic = found is not None and found.info.type.name in _ATOMIC
        return self.storage(found).tolist() if is_atomic else []

    def frames(self, top: Any, name: str) -> dict[str, Any]:
        """The data frames in a workspace, in a named list, or alone."""
        if top.info.type.name == "LIST":
            members = dict(self.pairs(top))
        elif top.info.type.name == "VEC" and "data.frame" not in self.attribute(top, "class"):
            members = dict(zip(self.attribute(top, "names"), top.value, strict=False))
        else:
            members = {name: top}
        return {
            name: each
            for name, each in members.items()
            if each.info.type.name == "VEC" and "data.frame" in self.attribute(each, "class")
        }

    def column(self, vector: Any) -> tuple[pd.Series, ValueLabels]:
        attribute = partial(self.attribute, vector)
        classes = attribute("class")
        if vector.info.type.name not in _ATOMIC:
            raise ValueError(f"it is an R {'/'.join(classes) or 'list'}, not a plain column")
        if np.prod(attribute("dim")[1:]) > 1:  # what scale() leaves has one column
            raise ValueError("it is a matrix of several columns")
        stored = self.storage(vector)
        if "integer64" in classes:
            whole = np.asarray(stored).astype(np.float64).view(np.int64)
            return whole_numbers(whole, whole == np.iinfo(np.int64).min), {}
        if vector.info.type.name == "STR":
            column = pd.Series(stored.tolist(), dtype=object)
        elif np.ma.is_masked(stored) and stored.dtype.kind != "c":
            column = pd.Series(stored.astype(float).filled(np.nan))
        else:  # R's NA is a NaN that NumPy warns of, so it is made an ordinary one
            column = pd.Series(np.asarray(stored)).mask(pd.isna)
        if (decoded := _by_class(column, classes, attribute)) is not None:
            return decoded, {}
        if unknown := [name for name in classes if name not in _PLAIN]:
            raise ValueError(
                f"it has the R class {unknown[0]!r}, which rdlib does not know. In R, convert it "
                "with as.numeric or as.Date"
            )
        missing = column.isin(attribute("na_values"))
        if limits := attribute("na_range"):
            missing |= column.between(*limits)
        return column.mask(missing) if missing.any() else column, self.labels(vector)

    def labels(self, vector: Any) -> ValueLabels:
        attributes = dict(self.pairs(vector.attributes))
        labels = attributes.get("labels", attributes.get("value.labels"))
        if labels is None or labels.info.type.name not in _ATOMIC:
            return {}
        return dict(
            zip(self.storage(labels).tolist(), self.attribute(labels, "names"), strict=False)
        )


def _by_class(column: pd.Series, classes: list[str], attribute: Any) -> pd.Series | None:
    if "factor" in classes:
        levels = pd.Series([None, *attribute("levels")], dtype=object)
        values = levels[column.fillna(0).astype(int)].to_numpy()
        return pd.Series(pd.Categorical(values, levels.dropna().unique(), "ordered" in classes))
    if "Date" in classes:
        return times.since("1970-01-01", column, "D")
    if "POSIXct" in classes:
        moments, zone = times.since("1970-01-01", column, "s"), [*attribute("tzone"), ""][0]
        # R has no times without a zone, and gives those of other formats as UTC.
        return (
            moments
            if zone in ("", "UTC", "GMT")
            else moments.dt.tz_localize("UTC").dt.tz_convert(zone)
        )
    if "hms" in classes or "ITime" in classes:
        return times.as_clock(times.spans(column, "s"))
    if "difftime" in classes:
        return times.spans(column * float(_SECONDS[attribute("units")[0]]), "s")
    if "yearmon" in classes or "yearqtr" in classes:
        return times.month_starts(12 * (column - 1970))
    return None
