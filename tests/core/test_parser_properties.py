"""Any input gives an instance or an InputError: never a traceback, a numerical warning or a hang."""

import copy
import csv
import datetime
import io
import json
import random
import re
import time
import warnings

import pytest
import xlsxwriter

import agileopt
from agileopt import registry
from agileopt.files.sources.source import Upload
from tests.helpers import ROOT, every_problem

MUTANTS = 120
MOST_SECONDS = 5  # of the processor, for a file of a few rows

_FIGURES = "0|1|-1|2|3|0.5|-0|7|99|2400|46100.25|1700000000|4294967296|1e9|1e100|1e308|1e999|1e-320|nan|inf|-inf"
NUMBERS = [*_FIGURES.split("|"), "9" * 30, "9" * 5000, "1_0", "²", "٣", "0x10", "x", ""]
_TYPED = (
    "1,5|1.234,5|900.000|(20)|$5|5 k€|12%|0.8 t|3 lbs|1e308 t|5 km|2 h|1e100 weeks|PT90M|9:30|25:61|9.30|0900|2 pm|"
    "0900-1000|22:00-02:00|9-11; 2 to 4 pm|before 12:00|after|anytime|-|NA|never|2031-03-04|2031-03-04T09:00+02:00|"
    "0001-01-01T00:00+23:00|9999-12-31 23:59|31/02/2031|3/4/31 9:00|4 March 2031|yes|no|✓|pickup|depot|Total|"
    "50.1, 8.2|POINT (8 50)|POINT (1e999 0)|50°5'N|91|kg|°|Depot|Ash|\"|\x00| |=A1"
)
CELLS = NUMBERS + _TYPED.split("|")
UNITS = ["", "", "", " (kg)", " (t)", " (s)", " (h)", " (k$)", " (%)", "_m", " (mph)", " per year", " (start)", " 2"]
JSON_VALUES = [None, True, 0, 1, -1, 2, 0.5, 1e-320, 1e9, 1e100, 1e308, 2**31, 2**63, 10**30, 10**400, float("nan")]
JSON_VALUES += ["", "x", "9:30", "\ud800", [], {}, [[]], [None], [0], [0, 0], [[0, 1], [2]], [[0, 1, 1]], [{}]]

TABLES = [
    ("vrp", {"stops": "name,lat,lon,Weight (t),window,service\nDepot,50,8,,8:00-17:00,\nAsh,50.1,8,1,0900-1000,5 min\n"
             "Elm,50,8.1,2,before 12:00,0:10\n", "vans": "Van,Count,Capacity (kg),Shift\nBig,2,4000,6:00-14:00\n",
             "settings": "Setting,Value\nSpeed (mph),30\nMax duration,8 h\n"}),
    ("vrp", {"stops": 'name,Coordinates,type,demand,earliest,latest\nDepot,"50.0, 8.0",depot,,,\n'
             'Ash,"50.1, 8.0",pickup,1,2031-03-04 09:00,2031-03-05 10:00\nElm,POINT (8.1 50),delivery,2,,\n'}),
    ("vrp", {"stops": "name,quantity,deliver to\nDepot,,\nAsh,1,Elm\nElm,,\n",
             "distances": "metres,Depot,Ash,Elm\nDepot,0,,\nAsh,500,0,\nElm,900,500,0\n",
             "durations": "From,To,Minutes\nDepot,Ash,4\nDepot,Elm,7\nAsh,Elm,4\n"}),
    ("uflp", {"customers": "Name,Demand\nAsh,3\nElm,5\n", "sites": "Name,Cost (k$),Fixed\nWest,10,yes\nEast,12,\n",
              "costs": "Site \\ Customer,Ash,Elm\nWest,1,NA\nEast,5,2\n"}),
    ("uflp", {"sites": "Name,Cost\nWest,10\nEast,12\n", "costs": "Site,Customer,Cost\nWest,Ash,1\nEast,Ash,5\n"}),
    ("uflp", {"towns": "Name,Lat,Lon,Demand,Cost\n,deg,deg,t,€\nAsh,52,5,3,9\nElm,51,4,5,9\nTotal,,,8,18\n"}),
    ("tpp", {"markets": "Name,x,y,rice,beans\nHome,0,0,,\nStall,3,0,2,5\nHall,0,4,4,1\n"}),
    ("iov", {"trace": "Time,Vehicle,X,Y\n23:50:00,a,0,0\n23:56:00,a,100,0\n00:02:00,b,200,0\n"}),
]  # fmt: skip
EXAMPLES = {"vrp": "morning", "ocvrp": "deliveries", "tpp": "shopping", "iov": "traffic", "display": "shop"}
EXAMPLES |= {"shelf": "produce", "flowshop": "workshop"}
TABLES += [
    (problem, {path.stem: "".join(path.read_text("utf-8").splitlines(True)[:30]) for path in sorted(paths)})
    for problem, folder in EXAMPLES.items()
    for paths in [(ROOT / "examples" / folder).glob("*.csv")]
]

_POINTS = "NODE_COORD_SECTION\n1 0 0\n2 0 3\n3 4 3\n"
_LOADS = "DEMAND_SECTION\n1 0\n2 5\n3 4\n"
_END = "DEPOT_SECTION\n1\n-1\nEOF\n"


def tsplib(kind, weights, rest):
    return f"NAME : tiny\nTYPE : {kind}\nDIMENSION : 3\nEDGE_WEIGHT_TYPE : {weights}\n{rest}"


BENCHMARKS = {
    "or-library": ("uflp", "2 3\ncapacity 20\ncapacity 30\n5\n4 9\n5\n5 8\n5\n6 7\n"),
    "ufllib": ("uflp", "FILE: tiny\n2 3 0\n1 20 4 5 6\n2 30 9 8 7\n"),
    "holmberg": ("uflp", "2 4\n90 40\n90 70\n2 3 4 1\n11 15 80 9\n70 75 21 8\n"),
    "pmed": ("uflp", "4 4 2\n1 2 6\n2 3 2\n3 4 7\n4 1 9\n"),
    "vrplib": ("vrp", tsplib("CVRP", "EUC_2D", f"CAPACITY : 9\n{_POINTS}{_LOADS}{_END}")),
    "backhauls": ("vrp", tsplib("VRPB", "EXACT_2D", f"CAPACITY : 9\n{_POINTS}{_LOADS}BACKHAUL_SECTION\n3 -1\n{_END}")),
    "scale": ("vrp", tsplib("CVRPTW", "FLOOR_2D", f"SCALE : 10\n{_POINTS}TIME_WINDOW_SECTION\n1 0 99\n2 0 50\n3 5 60\n")),
    **{weights.lower(): ("vrp", tsplib("TSP", weights, _POINTS)) for weights in ("GEO", "ATT", "CEIL_2D")},
    "columns": ("vrp", tsplib("TSP", "EXPLICIT", "EDGE_WEIGHT_FORMAT : UPPER_COL\nEDGE_WEIGHT_SECTION\n3 5\n4\nEOF\n")),
    "solomon": ("vrp", "tiny\nVEHICLE\nNUMBER CAPACITY\n2 9\nCUSTOMER\nCUST NO. XCOORD. YCOORD. DEMAND READY DUE SERVICE\n"
                "0 0 0 0 0 99 0\n1 0 3 5 0 50 2\n2 4 3 4 5 60 2\n"),
    "li-lim": ("vrp", "2 9 1\n0 0 0 0 0 99 0 0 0\n1 0 6 4 0 50 2 0 2\n2 8 6 -4 0 60 2 1 0\n"),
    "chao": ("vrp", "n 4\nm 2\ntmax 20\n0 0 0\n0 3 5\n4 3 7\n4 0 0\n"),
    "tpplib": ("tpp", tsplib("TPP", "EUC_2D", f"{_POINTS}DEMAND_SECTION\n2\n1 1\n2 1\n"
               "OFFER_SECTION\n1 0\n2 1 1 4 1\n3 2 1 6 1 2 3 1\nEOF\n")),
    "sumo": ("iov", '<fcd-export>\n<timestep time="0">\n<vehicle id="a" x="0" y="5"/>\n</timestep>\n'
             '<timestep time="400">\n<vehicle id="a" x="90" y="5"/>\n</timestep>\n</fcd-export>\n'),
}  # fmt: skip


def is_read(problem, source):
    """Whether the input gives an instance. Anything but that or a prompt InputError fails the test."""
    started = time.process_time()
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        try:  # unlike `read`, this also accounts for the tables that it refuses
            cause = agileopt.inspect(problem, source).error
        except agileopt.InputError as error:
            cause = str(error)
    assert cause != "" and time.process_time() - started < MOST_SECONDS
    return cause is None


def uploads(tables):
    return [Upload(f"{name}.csv", text.encode()) for name, text in tables.items()]


def as_workbook(tables):
    """The same tables with the numbers, times, dates and truths that a spreadsheet makes of their cells."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, "strings_to_numbers": True}) as book:
        clock, date = (book.add_format({"num_format": form}) for form in ("[h]:mm", "yyyy-mm-dd hh:mm"))
        for name, text in tables.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(csv.reader(text.splitlines())):
                for column, cell in enumerate(cells):
                    if match := re.fullmatch(r"(\d\d?):(\d\d)(:00)?", cell):
                        sheet.write(row, column, int(match[1]) / 24 + int(match[2]) / 1440, clock)
                    elif re.fullmatch(r"(2031-03-0[45]|9999-12-31)( (09:00|10:00|23:59))?", cell):
                        sheet.write(row, column, datetime.datetime.fromisoformat(cell), date)
                    else:
                        sheet.write(row, column, {"yes": True, "no": False}.get(cell, cell))
    return content.getvalue()


def mutated_text(rng, text):
    lines, words = text.splitlines(True) or [""], list(re.finditer(r'[^\s,"]+', text))
    line, place = rng.randrange(len(lines)), rng.randrange(len(text) + 1)
    match rng.randrange(8):
        case 0:
            return text[:place]
        case 1:
            return "".join(lines[:line] + lines[line + 1 :])
        case 2:
            return "".join([*lines[:line], rng.choice(lines), *lines[line:]])
        case 3:
            return text[:place] + rng.choice(',;:\t\n\r "-.[{\x00\x0c\ufeff') + text[place + rng.randrange(2) :]
    if not words:
        return text
    word, other = rng.choice(words), rng.choice(NUMBERS) if rng.random() < 0.8 else rng.choice(words)[0]
    return text[: word.start()] + other + text[word.end() :]


def mutated_table(rng, text, headers):
    rows = [line.split(",") for line in text.splitlines()] if "\r" in text else list(csv.reader(io.StringIO(text)))
    rows = [row for row in rows if row] or [[""]]
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    row, column, cell = rng.randrange(len(rows)), rng.randrange(width), rng.choice(CELLS)
    header = rng.choice(headers) + rng.choice(UNITS)
    match rng.randrange(12):
        case 0:
            return mutated_text(rng, text)
        case 1:
            rows = list(zip(*rows, strict=True))
        case 2:
            rows = [cells[:column] + cells[column + 1 :] for cells in rows]
        case 3:
            rows = rows[: row + 1]
        case 4:
            rows[0][column] = header
        case 5:
            rows[0][column] += rng.choice(UNITS)
        case 6:
            rows = [[*rows[0], header], *([*cells, rng.choice([cell, cell, "1", ""])] for cells in rows[1:])]
        case 7:
            for cells in rows[1:]:
                cells[column] = cell
        case 8:
            rows.insert(row + 1, [header, *[cell] * (width - 1)])
        case _:
            rows[row][column] = cell
    written = io.StringIO()
    csv.writer(written, lineterminator="\n").writerows(rows)
    return written.getvalue()


def mutated_tables(rng, problem, tables):
    roles, tables = registry.find_problem(problem).table_roles, dict(tables)
    headers = [column.names.split(",")[0] for role in roles for column in role.columns]
    for _ in range(rng.randint(1, 3)):
        name = rng.choice(list(tables))
        if rng.random() < 0.1:
            tables[rng.choice(roles).name] = tables.pop(name)
        else:
            tables[name] = mutated_table(rng, tables[name], headers)
    return tables


def mutated_value(rng, value):
    """Walk down a random path, and replace, drop or repeat what is there."""
    if not (isinstance(value, dict | list) and value) or rng.random() < 0.12:
        return rng.choice(JSON_VALUES)
    value, key = copy.copy(value), rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if (draw := rng.random()) < 0.1:
        del value[key]
    elif draw < 0.2 and isinstance(value, list):
        value.append(value[key])
    else:
        value[key] = mutated_value(rng, value[key])
    return value


def mutated_json(rng, document):
    for _ in range(rng.randint(1, 2)):
        document = mutated_value(rng, document)
    text = json.dumps(document)
    return mutated_text(rng, text) if rng.random() < 0.15 else text


def documents_of(problem):
    samples = [sample.document for sample in registry.find_problem(problem).samples() if sample.is_tiny]
    return [json.loads(json.dumps(document, default=lambda array: array.tolist())) for document in samples]


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "tables"), TABLES, ids=["-".join([one, *names]) for one, names in TABLES])
def test_damaged_tables_are_read_or_refused(problem, tables):
    rng = random.Random(0)
    assert is_read(problem, uploads(tables))
    assert {is_read(problem, uploads(mutated_tables(rng, problem, tables))) for _ in range(MUTANTS)} == {True, False}


@pytest.mark.slow
@every_problem
def test_a_damaged_workbook_is_read_or_refused(problem):
    rng, seeds = random.Random(1), [tables for own, tables in TABLES if own == problem]
    books = (as_workbook(mutated_tables(rng, problem, rng.choice(seeds))) for _ in range(MUTANTS // 4))
    assert {is_read(problem, book) for book in books} == {True, False}


@pytest.mark.slow
@pytest.mark.parametrize("name", BENCHMARKS)
def test_a_damaged_benchmark_file_is_read_or_refused(name):
    rng, (problem, text) = random.Random(0), BENCHMARKS[name]
    assert is_read(problem, text.encode())
    assert {is_read(problem, mutated_text(rng, text).encode()) for _ in range(MUTANTS)} == {True, False}


def test_solomons_fleet_on_the_line_of_its_header_is_refused():
    with pytest.raises(agileopt.InputError, match="on the line below"):
        agileopt.read("vrp", BENCHMARKS["solomon"][1].replace("CAPACITY\n", "CAPACITY ").encode())


@pytest.mark.slow
@every_problem
def test_a_damaged_document_is_read_or_refused(problem):
    rng, documents = random.Random(0), documents_of(problem)
    outcomes = {is_read(problem, mutated_json(rng, rng.choice(documents)).encode()) for _ in range(MUTANTS)}
    assert outcomes == {True, False}


@every_problem
def test_random_bytes_are_refused(problem):
    rng = random.Random(0)
    for mark in b"", b"{", b"PK\x03\x04", b"\x1f\x8b", b"\xff\xfe", b"<", b"NAME :":
        assert not is_read(problem, mark + rng.randbytes(200))
