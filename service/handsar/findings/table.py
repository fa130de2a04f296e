"""The findings with what the image says at each, and as files for a spreadsheet."""

import csv
import io
import re
from typing import Any

import numpy as np

from handsar.findings.inspection import Inspection
from handsar.findings.markers import Findings, Marker

# What would start a formula in a cell: at the start of a text, or where semicolons are taken to part the cells.
_FORMULA = re.compile(r"^(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r])|(?<=[;\t])(?=[=+\-@])")


class Finding(Marker, frozen=True):
    """`level_db` is None outside the image, and `depth_m` where there is nothing to measure it from."""

    depth_m: float | None = None
    level_db: float | None = None


def read_findings(findings: Findings, inspection: Inspection | None) -> list[Finding]:
    if inspection is None:
        return [Finding(**dict(marker)) for marker in findings.markers]
    return [
        Finding(
            **dict(marker),
            depth_m=inspection.depth_m(marker.position_m),
            level_db=None if (voxel := inspection.voxel_at(marker.position_m)) is None else inspection.level_db(voxel),
        )
        for marker in findings.markers
    ]


def findings_table(name: str, findings: Findings, inspection: Inspection | None) -> list[list[Any]]:
    """A header, then a row for each finding. Lengths are in millimetres, and None is an empty cell."""
    region = inspection.volume.region if inspection and inspection.volume.region.is_turned else None
    header = ["number", "kind", "label", "note", "x_mm", "y_mm", "z_mm", "depth_mm", "level_db", "length_mm"]
    header += ["end_x_mm", "end_y_mm", "end_z_mm", "scan", "site", "operator"]
    rows: list[list[Any]] = [header + (["region_x_mm", "region_y_mm", "region_z_mm"] if region else [])]
    for each in read_findings(findings, inspection):
        rows.append(
            [
                *(each.id, "measurement" if each.end_m else "marker", each.label, each.note),
                *map(_in_mm, (*each.position_m, each.depth_m)),
                None if each.level_db is None else round(each.level_db, 1) + 0.0,
                *map(_in_mm, (each.length_m, *(each.end_m or [None] * 3))),
                *(name, findings.site, findings.operator),
                *map(_in_mm, region.to_local(np.array(each.position_m)) if region else ()),
            ]
        )
    return rows


def as_csv(table: list[list[Any]]) -> bytes:
    """With a byte-order mark, by which Excel knows UTF-8, and an apostrophe before what it would run as a formula."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [_FORMULA.sub("'", cell) if isinstance(cell, str) else cell for cell in row] for row in table
    )
    return text.getvalue().encode("utf-8-sig", errors="replace")


def as_xlsx(table: list[list[Any]]) -> bytes:
    """Its cells have types, so a label such as 007 or 1-2 stays as it was typed, which CSV cannot promise."""
    from openpyxl import Workbook  # slow to import
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, file = Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = "Findings", "A2"
    for row, cells in enumerate(table, 1):
        for column, value in enumerate(cells, 1):
            if isinstance(value, str):
                sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value)).data_type = "s"
            else:
                sheet.cell(row, column, value)
    book.save(file)
    return file.getvalue()


def _in_mm(length_m: float | None) -> float | None:
    return None if length_m is None else round(1e3 * float(length_m), 2) + 0.0
