"""Reads a CSV file of numbers as spreadsheets and loggers save it."""

import codecs
import io
import math
from pathlib import Path

import pandas as pd


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw:
        raise ValueError("it is not text, or is UTF-16 with no byte-order mark; save it as UTF-8")
    # Numbers and column names are ASCII, so the code page of anything else does not matter.
    return raw.decode("utf-8-sig", errors="replace")


def read_columns(path: Path, names: list[str]) -> pd.DataFrame:
    """The named columns as floats, with NaN for empty cells. Lines above the header are skipped."""
    try:
        return _parse(_decode(path.read_bytes()), names)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _find_header(lines: list[str], names: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines):
        for separator in ",;\t|":
            cells = [cell.strip().strip('"').strip().lower() for cell in line.split(separator)]
            if set(names) <= set(cells):
                return number, separator, cells
    raise ValueError(f"no line names the columns {', '.join(names)}")


def _parse(text: str, names: list[str]) -> pd.DataFrame:
    lines = text.splitlines()
    header, separator, cells = _find_header(lines, names)
    rows = pd.read_csv(
        io.StringIO("\n".join(lines)),
        sep=separator,
        skiprows=header + 1,
        names=range(len(cells) + 1),
        dtype=str,
        index_col=False,
        skipinitialspace=True,
        skip_blank_lines=False,
    ).map(str.strip, na_action="ignore")
    rows = rows.mask(rows == "")
    rows.index += header + 2
    if (line := rows[len(cells)].first_valid_index()) is not None:
        raise ValueError(f"line {line!s} has more cells than the header")

    table = rows[[cells.index(name) for name in names]].set_axis(names, axis=1).dropna(how="all")
    everything = "".join(table.fillna("").to_numpy().flat)
    if "," in everything and "." in everything:
        raise ValueError("its numbers hold both commas and points; remove the thousands separators")
    numbers = table.replace({",": ".", "\N{MINUS SIGN}": "-"}, regex=True)
    numbers = numbers.apply(pd.to_numeric, errors="coerce").astype(float)
    numbers = numbers.mask(numbers.abs() == math.inf)
    for name in names:
        if (line := table[name].where(numbers[name].isna()).first_valid_index()) is not None:
            raise ValueError(f"line {line}: {name} is {table[name][line]!r}, not a number")
    if numbers.empty:
        raise ValueError("it has no rows")
    return numbers
