"""Tables of numbers in text, whatever their delimiter, header and comments.

The delimiter is the one that splits the rows into the most numbers. The header is a line above
the first row, commented out or not, with one name for each column.
"""

import csv
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Array
from .text import FilePath, read_text

_DELIMITERS = (";", "\t", "|", ",", " ")
# A spreadsheet's error, such as #DIV/0!, is a faulty value and not the start of a comment.
_HASH = r"#+(?!#|N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)"
_COMMENT = re.compile(rf"\s*[\"']?({_HASH}|%+|//|```)")
_BLANK = re.compile(r"[\s,;|\"]*")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|inf|infinity|nan)", re.I)
_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "none", "null"}


def read_table(path: FilePath) -> pd.DataFrame:
    """The numerical columns of a text table, indexed by line number for use in messages.

    Columns are named by the header, or numbered if there is none. A missing value is NaN.
    Columns of text or complex numbers are left out.
    """
    lines = enumerate(read_text(path).split("\n"), start=1)
    filled = [(number, line) for number, line in lines if not _BLANK.fullmatch(line)]
    body = [(n, _without_comment(line)) for n, line in filled if not _COMMENT.match(line)]
    delimiter = _find_delimiter([line for _, line in body])
    rows = [(number, _split(line, delimiter)) for number, line in body]
    first = next((i for i, (_, row) in enumerate(rows) if _is_data(row, rows[-1][1])), None)
    if first is None:
        first = next((i for i, (_, row) in enumerate(rows) if _is_data(row, row)), None)
    if first is None:
        raise ValueError(f"{path} holds no rows of numbers. Check that it is the right file.")
    start, width = rows[first][0], len(rows[first][1])
    header = _find_header([line for number, line in filled if number < start], delimiter, width)
    rows = [(n, row) for n, row in rows[first:] if row != header]  # files joined with cat
    for number, row in rows:
        if len(row) != width:
            raise ValueError(
                f"Line {number} of {path} has {len(row)} values, but line {start} has {width}. "
                "Complete the line, or start it with # if it is not data."
            )
    numbers = [number for number, _ in rows]
    cells = list(zip(*(row for _, row in rows), strict=True))
    decimal_comma = _has_decimal_commas(cells, path)
    table = {}
    for index, column in enumerate(cells):
        name = (header[index] or f"Unnamed: {index}") if header else index
        values = _to_numbers(column, numbers, decimal_comma, path)
        if values is None:
            continue
        if name in table:
            raise ValueError(f"{path} has two columns called {name}. Rename or remove one.")
        table[name] = values
    return pd.DataFrame(table, index=numbers)


def _without_comment(line: str) -> str:
    return re.split(rf"\s+{_HASH}", line, maxsplit=1)[0] if "#" in line else line


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if '"' not in line:
            return line.split()
        line = line.strip().replace("\t", " ")
    if '"' in line:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    else:
        fields = line.split(delimiter)
    return [field.strip().strip("'") for field in fields]


def _count_numbers(row: Sequence[str]) -> tuple[int, int]:
    """How many fields are numbers, and how many are text."""
    present = [field for field in row if field.lower() not in _MISSING]
    count = sum(_NUMBER.fullmatch(field) is not None for field in present)
    return count, len(present) - count


def _is_data(row: Sequence[str], last: Sequence[str]) -> bool:
    """Whether ``row`` is data, and not a title such as "Run 3" above rows like ``last``."""
    count, text = _count_numbers(row)
    return count > 0 and (text == 0 or (count >= text and len(row) == len(last)))


def _find_delimiter(lines: Sequence[str]) -> str:
    sample = lines[len(lines) // 2 :][:20]

    def score(delimiter: str) -> tuple[float, int]:
        count, text = _count_numbers([x for line in sample for x in _split(line, delimiter)])
        return count / max(count + text, 1), count

    best = max(_DELIMITERS, key=score)
    if best == "\t":
        # Tabs used for alignment come in varying numbers, or mixed with spaces.
        rows = [line for line in lines if _NUMBER.match(line.strip())]
        if len({row.count("\t") for row in rows}) > 1:
            return " "
    return best


def _find_header(lines: Sequence[str], delimiter: str, width: int) -> list[str] | None:
    """Of the lines with a name for each column, the one that reads most like parameter names."""
    candidates = []
    for line in reversed(lines):
        if comment := _COMMENT.match(line):
            line = line[comment.end() :].lstrip()
        for names in (_split(line, delimiter), line.replace(",", " ").split()):
            if len(names) == width - 1 and delimiter == " " and line.startswith(" "):
                names = ["", *names]  # pandas writes no name for its index
            if len(names) == width and not _count_numbers(names)[0]:
                candidates.append(names)
                break

    def score(names: list[str]) -> int:
        return sum(name.isidentifier() + name.islower() + ("_" in name) for name in names)

    return max(candidates, key=score, default=None)


def _has_decimal_commas(cells: Sequence[Sequence[str]], path: FilePath) -> bool:
    columns = [column for column in cells if "," in "".join(column)]
    commas = [x for column in columns for x in column if "," in x and _NUMBER.fullmatch(x)]
    if not commas or any("." in x and _NUMBER.fullmatch(x) for column in cells for x in column):
        return False
    if all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", x) for x in commas):
        raise ValueError(
            f"In {path}, the comma of {commas[0]} could mark decimals or thousands. "
            "Save the file with decimal points and no thousands separator."
        )
    return True


def _to_numbers(
    column: Sequence[str], numbers: Sequence[int], decimal_comma: bool, path: FilePath
) -> Array | None:
    """The column's values, or None if it does not hold real numbers."""
    try:
        return np.array(column, dtype=float)
    except ValueError:
        pass
    if any(re.fullmatch(r"\(?[-+\d.e]+j\)?", cell) for cell in column[:20]):
        return None
    if not any(re.match(r"\W*\d", cell) for cell in column):
        return None
    values = np.full(len(column), np.nan)
    for index, cell in enumerate(column):
        if cell.lower() in _MISSING:
            continue
        if not _NUMBER.fullmatch(cell) or ("," in cell and not decimal_comma):
            raise ValueError(
                f"Line {numbers[index]} of {path} has {cell!r} where a number belongs. Write it "
                "with a decimal point and no separator or unit, or start the line with #."
            )
        values[index] = float(cell.lower().replace(",", ".").replace("d", "e"))
    return values
