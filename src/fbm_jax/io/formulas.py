"""A workbook's formulas that were never calculated, as when a program wrote the file."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_REMEDY = "Recalculate the workbook in Excel or LibreOffice, and save it."


def formula_fault(raw: bytes, sheets: "Sequence[ReadOnlyWorksheet]") -> str | None:
    """Return a message on the first sheet whose formulas lack their results, if there is one.

    `raw` is the workbook's file, and `sheets` were opened for their stored values.
    """
    # A look for the formulas' tag spares most workbooks a second reading.
    if not (sheets and _has_xml(raw, "sheet", rb"[<:]f[\s/>]")):
        return None
    for sheet in sheets:
        blank, first_blank = 0, ""
        results = set[object]()
        for cell in _formula_cells(raw, sheet):
            if cell.value is None and cell.data_type == "n":  # an empty text is a result, of another type
                blank += 1
                first_blank = first_blank or cell.coordinate
            elif len(results) < 2:
                results.add(cell.value)
        if blank:
            return (
                f"Formulas with no stored value count as gaps. Sheet {sheet.title} has {blank:,}, "
                f"the first in {first_blank}. {_REMEDY}"
            )
        # XlsxWriter stores 0 for every formula, and asks for a calculation when the file is opened.
        if results == {0} and _has_xml(raw, r"workbook\.xml$", rb'fullCalcOnLoad="(1|true)"'):
            return f"Every formula in sheet {sheet.title} has the stored value 0, and was read so. {_REMEDY}"
    return None


def _has_xml(raw: bytes, part_name: str, pattern: bytes) -> bool:
    """Return whether a pattern occurs in a part of the workbook whose name matches `part_name`."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    parts = (archive.read(name) for name in archive.namelist() if re.search(part_name, name))
    return any(re.search(pattern, part) for part in parts)


def _formula_cells(raw: bytes, sheet: "ReadOnlyWorksheet") -> "Iterator[ReadOnlyCell]":
    """Yield the sheet's cells that hold a formula. openpyxl reads either formulas or their values."""
    import openpyxl

    formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)[sheet.title]
    formulas.reset_dimensions()
    for written, stored in zip(formulas.rows, sheet.rows, strict=True):
        yield from (cell for source, cell in zip(written, stored, strict=True) if source.data_type == "f")
