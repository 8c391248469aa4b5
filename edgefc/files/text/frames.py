"""A pandas or polars data frame as a file, so that it is read by the rules of any other table."""

import io
from typing import Any, Protocol, runtime_checkable

import polars as pl

from edgefc.files.text.inputs import InputFile
from edgefc.files.text.tables import unique_names


@runtime_checkable
class DataFrame(Protocol):
    """What pandas' and polars' frames have in common, so that pandas need not be imported."""

    def pipe(self, *args: Any, **kwargs: Any) -> Any: ...


def is_frame(given: Any) -> bool:
    """Whether this is a frame, or a pandas series of values rather than of paths."""
    if hasattr(given, "iloc"):
        return bool(given.ndim == 2 or given.dtype.kind != "O")
    return isinstance(given, pl.DataFrame | pl.LazyFrame)


def frame_as_file(frame: Any) -> InputFile:
    """The frame as Parquet in memory, with any index that holds times or ids as columns."""
    table = _from_pandas(frame) if hasattr(frame, "iloc") else frame.lazy().collect()
    table.drop(pl.selectors.object()).write_parquet(file := io.BytesIO(), compression="lz4")
    return InputFile("the data frame", "counts", file)


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Column by column, since polars would need pyarrow to do it."""
    if frame.ndim == 1:
        frame = frame.to_frame("count" if frame.name is None else frame.name)
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    # Unnamed whole numbers only number the rows.
    index = [
        each
        for each in levels
        if each.name or each.dtype.kind not in "iu" or frame.index.nlevels > 1
    ]
    columns = [level.to_series() for level in index] + [cells for _, cells in frame.items()]
    labels = [level.name or ("time" if level.dtype.kind == "M" else "id") for level in index]
    names = unique_names(
        [
            " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
            for label in [*labels, *frame.columns]
        ]
    )
    return pl.DataFrame(dict(zip(names, map(_column, columns), strict=True)))


def _column(cells: Any) -> pl.Series:
    if str(cells.dtype).startswith("period"):
        cells = cells.dt.to_timestamp()
    if cells.dtype.kind == "M" and getattr(cells.dt, "tz", None) is not None:
        return _column(cells.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    if cells.dtype.kind in "Mm":
        return pl.Series(cells.to_numpy().astype(f"{cells.dtype.kind}8[us]"))
    if cells.dtype.kind == "f":
        return pl.Series(cells.to_numpy(f"f{max(cells.dtype.itemsize, 4)}", na_value=float("nan")))
    codes, distinct = cells.factorize()  # a missing cell has the code -1
    return pl.Series([*map(str, distinct), None], dtype=pl.String).gather(codes)
