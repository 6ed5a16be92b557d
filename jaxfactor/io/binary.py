"""Binary tables and matrices, known by their first bytes."""

import io
import re
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.io.parquet_size import check_parquet_size
from jaxfactor.tables.columns import ASSET_NAMES, plain
from jaxfactor.tables.dates import as_dates, is_named_like_dates
from jaxfactor.tables.limit import RefusedError, SizeLimit
from jaxfactor.tables.messages import warn
from jaxfactor.tables.typed import Typed

_SAS_DATE_FORMATS = re.compile(
    rb"(?P<instant>DATETIME|DATEAMPM|[EB]8601D[TNZ])|DATE|YYM|YYQ|MMDDYY|MMYY|DDMMYY|[EB]8601DA|MONYY"
)
_CARD = 80  # Bytes, to which a transport file is padded with blanks.
_FEWEST_DAYS = 1000  # Smaller counts may be months or quarters.
_MOST_ENCODED = 8  # Columns of whole numbers whose labels are looked up. Keys come early.
_REFUSED = {
    rb"MATLAB 7\.3": "a MATLAB 7.3 file, which save(..., '-v7') avoids",
    rb"HEADER RECORD\*{7}LIBV8": "a SAS transport file of version 8",
    rb"\x89HDF": "an HDF5 or netCDF file",
    rb"CDF[\x01\x02\x05]": "a netCDF file",
    rb"\x80[\x02-\x05]": "a Python pickle, which is not safe to open",
    rb"RD[XA][23]\n|X\n\0\0": "an R data file",
    rb"\$FL[23]@": "an SPSS file",
    rb"SQLite format": "an SQLite database",
    rb"(?s).{8}DUCK\W": "a DuckDB database",
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"BZh\d1AY": "a bzip2 archive",
    rb"\xfd7zXZ": "an xz archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"(?s).{257}ustar": "a tar archive",
    rb"(?s)PK.{28}mimetypeapplication": "an OpenDocument file",
    rb"(?s)PK\x03\x04.*?xl/workbook\.bin": "a binary workbook (xlsb)",
    rb"ORC\W": "an ORC file",
    rb"Obj\x01": "an Avro file",
}


def extra(module: str) -> Any:
    """A library that is needed only for some files."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise ImportError(f"This kind of file needs {package}: pip install {package}") from None


def _flat(frame: pd.DataFrame) -> Typed:
    """The table with any index as its first columns."""
    is_counted = isinstance(frame.index, pd.RangeIndex) and not frame.index.name
    return Typed(frame.reset_index(drop=is_counted, col_level=-1))


def _parquet(stream: io.BytesIO, limit: SizeLimit, _: Any) -> Typed:
    file = extra("pyarrow.parquet").ParquetFile(stream)
    check_parquet_size(file, limit)
    return _flat(file.read().to_pandas())


def _feather(stream: io.BytesIO, limit: SizeLimit, _: Any) -> Typed:
    arrow = extra("pyarrow")
    if stream.getbuffer()[:4] == b"FEA1":
        return _flat(extra("pyarrow.feather").read_feather(stream))
    file, batches, size, rows = arrow.ipc.open_file(stream), [], 0, 0
    for i in range(file.num_record_batches):
        batches.append(batch := file.get_batch(i))
        size, rows = size + batch.nbytes, rows + len(batch)
        limit.check(size, rows=rows, cells=rows * batch.num_columns)
    return _flat(arrow.Table.from_batches(batches, file.schema).to_pandas())


def _from_1960(counts: pd.Series, unit: Any) -> pd.Series:
    return pd.to_datetime(counts.astype(float), unit=unit, origin=pd.Timestamp("1960"))


def _with_dates_from_1960(frame: pd.DataFrame, unit_of_instants: str) -> pd.DataFrame:
    """Bare numbers under a date's heading are counts from 1960, unless they spell dates."""
    latest = pd.Timestamp.now() + pd.DateOffset(years=2)
    for name, column in frame.items():
        if column.dtype.kind not in "fiu" or not is_named_like_dates(name) or not column.count():
            continue
        values = pd.Index(column.dropna().unique())
        largest = np.abs(values).max()
        if largest < _FEWEST_DAYS or (values % 1).any():
            continue
        if as_dates(values.astype("int64").astype(str)) is not None:
            continue
        unit = "D" if largest < 1e5 else unit_of_instants if largest >= 1e8 else None
        if unit and largest < 1e13 and (dates := _from_1960(column, unit)).max() < latest:
            warn(f"{name} has no format of a date, so it was counted from 1960.")
            frame[name] = dates
    return frame


def _stata(stream: io.BytesIO, limit: SizeLimit, _: Any) -> Typed:
    content = stream.getvalue()
    reader: Any = pd.read_stata(stream, convert_categoricals=False, iterator=True)
    with reader:
        frame, has_labels = reader.read(), bool(reader.value_labels())
    limit.check(rows=len(frame), cells=frame.size // 2)
    whole = [name for name, column in frame.items() if has_labels and column.dtype.kind in "iu"]
    for name in (name for name in whole[:_MOST_ENCODED] if frame[name].nunique() > 1):
        with suppress(ValueError):  # Labels that repeat name no assets.
            labelled = pd.read_stata(io.BytesIO(content), columns=[name])[name]
            values = labelled.unique()
            is_name = len(values) > 2 or plain(name) in ASSET_NAMES
            if is_name and all(isinstance(value, str) for value in values):
                frame[name] = labelled
    return Typed(_with_dates_from_1960(frame, "ms"))


def _sas(stream: io.BytesIO, limit: SizeLimit, _: Any) -> Typed:
    reader: Any = pd.read_sas(stream, format="sas7bdat", iterator=True, encoding="latin-1")
    limit.check(reader.row_count * reader.row_length, rows=reader.row_count)
    return Typed(_with_dates_from_1960(reader.read(), "s"))


def _transport_rows(content: bytes, start: int, length: int) -> int:
    """Pandas takes the blanks that end a short last record for padding, and so loses that row."""
    count = (len(content) - start) // length
    while count and (first := start + (count - 1) * length) > len(content) - _CARD:
        if content[first:].strip(b" "):
            break
        count -= 1
    return count


def _sas_transport(stream: io.BytesIO, limit: SizeLimit, _: Any) -> Typed:
    content = stream.getvalue()
    reader: Any = pd.read_sas(stream, format="xport", iterator=True, encoding="latin-1")
    reader.nobs = _transport_rows(content, reader.record_start, reader.record_length)
    limit.check(rows=reader.nobs)
    frame = reader.read()
    for name, field in zip(frame.columns, reader.fields, strict=True):
        if field["ntype"] == "numeric":
            frame[name] = frame[name].mask(frame[name].abs() < 1e-70, 0)  # pandas reads 0 as 5e-79.
            if form := _SAS_DATE_FORMATS.match(field["nform"].upper()):
                frame[name] = _from_1960(frame[name], "s" if form["instant"] else "D")
    return Typed(_with_dates_from_1960(frame, "s"))


def _matrix(values: np.ndarray) -> Typed:
    if values.ndim not in (1, 2) or values.dtype.kind not in "fiu":
        raise RefusedError(
            f"it holds {values.dtype} of shape {values.shape}, not a matrix of numbers."
        )
    frame = pd.DataFrame(values.astype(float))
    return Typed(frame.rename(columns={0: "date"}), has_header=False)


def _numpy(stream: io.BytesIO, limit: SizeLimit, _: Any) -> Typed:
    values = np.load(stream, allow_pickle=False)
    limit.check(cells=values.size)
    return _matrix(values)


def _matlab(stream: io.BytesIO, limit: SizeLimit, choice: str | int | None) -> Typed:
    from scipy.io import loadmat, whosmat

    listed = whosmat(stream)
    shapes = {name: shape for name, shape, kind in listed if re.match("double|single|u?int", kind)}
    matrices = [name for name, shape in shapes.items() if min(shape) > 1] or list(shapes)
    chosen = matrices if choice is None else [name for name in shapes if name == choice]
    if len(chosen) != 1:
        held = ", ".join(
            f"{name} ({kind}, {' x '.join(map(str, shape))})" for name, shape, kind in listed
        )
        raise RefusedError(
            f"it holds {held}. Name a matrix with table= (on the command line, --table)."
        )
    limit.check(cells=int(np.prod(shapes[chosen[0]], dtype=float)))
    return _matrix(loadmat(stream, variable_names=chosen)[chosen[0]])


_READERS = {
    rb"PAR1": ("Parquet", _parquet),
    rb"ARROW1|FEA1": ("Feather", _feather),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": ("Stata", _stata),
    rb"\0{12}\xc2\xea\x81\x60": ("SAS", _sas),
    rb"HEADER RECORD\*{7}LIBRARY": ("SAS transport", _sas_transport),
    rb"\x93NUMPY": ("NumPy", _numpy),
    rb"MATLAB 5": ("MATLAB", _matlab),
}


def is_binary(content: bytes) -> bool:
    """Whether the start of a file is that of a kind named here."""
    return any(re.match(start, content) for start in (*_READERS, *_REFUSED))


def typed_table(content: bytes, choice: str | int | None, limit: SizeLimit) -> Typed | None:
    """The table of a binary file, or None if it may be text. Other kinds are refused by name."""
    for start, (kind, read) in _READERS.items():
        if re.match(start, content):
            try:
                return read(io.BytesIO(content), limit, choice)
            except (ImportError, RefusedError):
                raise
            except Exception as error:  # Each library has its own errors for a damaged file.
                raise ValueError(
                    f"the {kind} file is damaged or not supported ({error})."
                ) from None
    for start, kind in _REFUSED.items():
        if re.match(start, content):
            raise ValueError(f"it is {kind}. Save its table as CSV, Parquet or xlsx.")
    head = content[:4096]
    is_wide_text = head.count(0) > len(head) // 3 or head.startswith((b"\xff\xfe", b"\xfe\xff"))
    if not is_wide_text and len(re.findall(rb"[\0-\x08\x0e-\x19]", head)) > len(head) // 100 + 1:
        raise ValueError("it is a binary file of an unknown kind. Save it as CSV.")
    return None
