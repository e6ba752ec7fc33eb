"""Small tables in each layout, and ways to save and compare them."""

from dataclasses import replace

import openpyxl

BY_INTENSITY = """intensity,probability,z_detections,z_errors,x_detections,x_errors
0.6,0.7,3391234,17215,41866,213
0.2,0.2,324567,1790,4007,22
0.0002,0.1,259,52,3,1
"""
BY_BASIS = """intensity,basis,sent,detected,errors
0.6,Z,630001000,3391234,17215
0.6,X,70002000,41866,213
0.2,Z,179999000,324567,1790
0.2,X,19998000,4007,22
0.0002,Z,90001000,259,52
0.0002,X,9999000,3,1
"""
MATRIX = """alice,H,V,D,A,none
H,24513,497,12440,12561,949989
V,512,24466,12507,12398,950117
D,12611,12489,24530,489,949881
A,12452,12534,503,24391,950120
"""
LONG = "alice,bob,count\n" + "".join(
    f"{line[0]},{bob},{count}\n"
    for line in MATRIX.split()[1:]
    for bob, count in zip(["H", "V", "D", "A", "none"], line.split(",")[1:], strict=True)
)
TABLES = {"intensity": BY_INTENSITY, "basis": BY_BASIS, "matrix": MATRIX, "long": LONG}
TITLE = "# p_z = 0.9\n# signals = 2000000000\n"
HEADER = "intensity,probability,z_detections,z_errors,x_detections,x_errors\n"
ROWS = "0.6,0.7,1357041,7480,16687,84\n0.2,0.2,129370,845,1602,12\n0.0002,0.1,247,81,2,1\n"
CLEAN = TITLE + HEADER + ROWS
SINGLE = "# source = single_photon\n"


def content(table):
    return [
        replace(run, tallies=tuple(replace(tally, row=0) for tally in run.tallies))
        for run in table.runs
    ]


def sifted(table):
    tallies = table.runs[0].tallies
    return [(t.intensity, t.z_detections, t.z_errors, t.x_detections, t.x_errors) for t in tallies]


def with_column(text, heading, value):
    header, *rows = text.split()
    return "\n".join([f"{heading},{header}", *(f"{value},{row}" for row in rows)]) + "\n"


def typed(text):
    def value(cell):
        return cell if cell[0].isalpha() else float(cell) if "." in cell else int(cell)

    return [[value(cell) for cell in line.split(",")] for line in text.split()]


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def beside(text, heading, *cells):
    """Return a table with one more column on its right. One cell stands for all of them."""
    lines = text.splitlines()
    top = next(at for at, line in enumerate(lines) if not line.startswith("#"))
    column = [heading, *(cells * (len(lines) - top - 1) if len(cells) == 1 else cells)]
    lines[top:] = [f"{line},{cell}" for line, cell in zip(lines[top:], column, strict=True)]
    return "\n".join(lines) + "\n"


def transposed(text):
    columns = zip(*(line.split(",") for line in text.splitlines()), strict=True)
    return "".join(",".join(column) + "\n" for column in columns)
