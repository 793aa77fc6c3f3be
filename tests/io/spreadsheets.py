"""Two cells' capacities, and ways to write them down."""

import numpy as np
import openpyxl

CELLS = {"007": [1100.5, 1050.25, 998.5, 950.0], "NA": [1090.0, 1040.5, 990.75]}
CYCLES = [1, 500, 1000, 1500]
ROWS = [[name, n, q] for name, own in CELLS.items() for n, q in zip(CYCLES, own, strict=False)]
WIDE = [[n, CELLS["007"][i], (CELLS["NA"] + [""])[i]] for i, n in enumerate(CYCLES)]
HEADER = ["Cell", "Cycle", "Capacity (mAh)"]
LAYOUTS = {
    "plain": [HEADER, *ROWS],
    "title": [["Ageing of batch 4"], ["Cycles", 1500], [], HEADER, *ROWS, [], ["Checked by RM"]],
    "units row": [["CELL", "CYCLE", "CAPACITY"], ["", "-", "[mAh]"], *ROWS],
    "unit in title": [["All capacities in mAh"], ["cell", "cycle", "capacity"], *ROWS],
    "unit in values": [
        ["cell", "cycle", "capacity"],
        *([c, n, f"{q:.2f} mAh"] for c, n, q in ROWS),
    ],
    "indented": [[], *(["", "", *row] for row in [HEADER, *ROWS])],
    "header again": [HEADER, *ROWS[:4], [], HEADER, *ROWS[4:]],
    "name once": [HEADER, *([c * (n == 1), n, q] for c, n, q in ROWS)],
    "groups": [
        ["", "", "Charge", "Discharge"],
        [*HEADER, HEADER[2]],
        *([c, n, q + 7, q] for c, n, q in ROWS),
    ],
    "wide": [["Cycle", "007 (mAh)", "NA (mAh)"], *WIDE],
    "wide, units row": [
        ["cycle", "007", "NA", "Mean"],
        ["", "mAh", "mAh", "mAh"],
        *([*r, 999] for r in WIDE),
    ],
    "wide, named": [
        ["Cycle", "Capacity 007 [mAh]", "Capacity NA [mAh]", "T"],
        *([*r, 25] for r in WIDE),
    ],
    "side by side": [["007", "", "NA", ""], HEADER[1:] * 2, *([n, a, n, b] for n, a, b in WIDE)],
    "a row a cell": [["Capacity (mAh)"], ["Cell", *CYCLES], *([c, *q] for c, q in CELLS.items())],
}


def assert_clean(table):
    assert table[["cell", "cycle"]].to_numpy().tolist() == [row[:2] for row in ROWS]
    np.testing.assert_allclose(1000 * table["capacity"], [row[2] for row in ROWS])


def typed(rows, separator=",", decimal=".", group=""):
    def spelt(value):
        if not isinstance(value, str):
            value = f"{value:,}".translate({ord(","): group, ord("."): decimal})
        return f'"{value}"' if separator in value else value

    return "\r\n".join(separator.join(map(spelt, row)) for row in rows)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if value == "" else value for value in row])
    book.save(path)
    return path
