"""A workbook's formulas that were never calculated, as when a program wrote the file."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_FORMULA_TAG = re.compile(rb"[<:]f[\s/>]")
_REMEDY = "Recalculate the workbook in Excel or LibreOffice, and save it."


def formula_fault(raw: bytes, pages: "Sequence[ReadOnlyWorksheet]") -> str | None:
    """Describe the first of some sheets whose formulas lack their results, if any does.

    Args:
        raw: The workbook's file.
        pages: Sheets of it that were opened for their stored values.
    """
    if not (pages and _has_formulas(raw)):
        return None
    for page in pages:
        blank, first_blank, results = 0, "", set[object]()
        for cell in _formula_cells(raw, page):
            if cell.value is None and cell.data_type == "n":  # an empty text is a result, of another type
                blank, first_blank = blank + 1, first_blank or cell.coordinate
            elif len(results) < 2:
                results.add(cell.value)
        if blank:
            return (
                f"Formulas with no stored value count as gaps. Sheet {page.title} has {blank:,}, "
                f"the first in {first_blank}. {_REMEDY}"
            )
        if results == {0} and _asks_for_calculation(raw):  # XlsxWriter stores 0 for every formula
            return f"Every formula in sheet {page.title} has the stored value 0, and was read so. {_REMEDY}"
    return None


def _has_formulas(raw: bytes) -> bool:
    """Look for their tag in the XML, which spares most workbooks a second reading."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    return any(_FORMULA_TAG.search(archive.read(part)) for part in archive.namelist() if "sheet" in part)


def _asks_for_calculation(raw: bytes) -> bool:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    parts = (archive.read(part) for part in archive.namelist() if part.endswith("workbook.xml"))
    return any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts)


def _formula_cells(raw: bytes, page: "ReadOnlyWorksheet") -> "Iterator[ReadOnlyCell]":
    """Yield the sheet's cells that hold a formula. openpyxl reads either formulas or their values."""
    import openpyxl

    formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)[page.title]
    formulas.reset_dimensions()
    for written, stored in zip(formulas.rows, page.rows, strict=True):
        yield from (cell for source, cell in zip(written, stored, strict=True) if source.data_type == "f")
