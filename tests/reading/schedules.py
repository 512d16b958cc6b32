"""Known schedules of mortality, and a writer of their rows as CSV or xlsx."""

import csv

import numpy as np
import openpyxl

AGES = np.arange(101)
LEVELS = {"male": 1.5, "female": 1.0, "total": 1.25}


def rates(sex="total", level=1.0, ages=AGES):
    return (LEVELS[sex] * level * (3e-4 + 2e-5 * np.exp(0.095 * np.asarray(ages)))).round(6)


def written(folder, kind, *sheets):
    """Write rows to a file, and return its path. Only a workbook can have several sheets."""
    path = folder / f"table.{kind}"
    if kind == "csv":
        with path.open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream).writerows(sheets[0])
        return path
    book = openpyxl.Workbook(write_only=True)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"Sheet{number}")
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def assert_values(data, measure, expected, **selection):
    np.testing.assert_allclose(data.select(**selection).to_frame()[measure], expected, rtol=1e-9)
