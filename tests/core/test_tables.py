"""The table reader, through the first problem that uses it."""

import gzip
import shutil

import pandas
import pytest

import agileopt
from tests.helpers import ROOT

CLEAN = "name,lat,lon,demand,cost\nZürich,47.5,8.25,1200.5,30\nKöln,50.75,-7,40,1500\n"
SEMICOLONS = "name;lat;lon;demand;cost\nZürich;47,5;8,25;1.200,5;30\nKöln;50,75;-7;40;1.500\n"
ROWS = [["name", "lat", "lon", "demand", "cost"], ["Zürich", 47.5, 8.25, 1200.5, 30], ["Köln", 50.75, -7, 40, 1500]]
SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "decimal commas": SEMICOLONS,
    "separator hint": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": 'name,lat,lon,demand,cost\nZürich,"47,5","8,25","1200,5",30\nKöln,"50,75",-7,40,1500',
    "thousands and currency": CLEAN.replace("1200.5", '"1,200.50"').replace("1500", '"$1,500"'),
    "synonyms and units": CLEAN.replace("name,lat,lon,demand,cost", "CITY, Latitude ,LNG,Demand (kg),Fixed_Cost"),
    "wide brackets": CLEAN.replace("demand", "demand（kg）"),
    "totals": CLEAN + "Total,,,1240.5,1530\n",
    "totals with decimal commas": SEMICOLONS + "Summe:;;;1.240,5;1.530\n",
    "title and empty rows": "Sites, as of May\n\n" + CLEAN.replace("\nK", "\n,,,,\n\nK") + ",,,,\n",
    "extra columns": "".join(f",{line},note\n" for line in CLEAN.splitlines()),
}


def assert_is_clean(instance):
    assert instance.facility_names == ("Zürich", "Köln")
    assert instance.customer_places.points.tolist() == [[8.25, 47.5], [-7, 50.75]]
    assert (instance.demands.tolist(), instance.opening_costs.tolist()) == ([1200.5, 40], [30, 1500])


@pytest.mark.parametrize("way", SAVED)
def test_a_table_as_people_save_it_reads_like_the_clean_one(way, write):
    assert_is_clean(agileopt.read("uflp", write(SAVED[way], "suffix.json")))


def test_a_workbook_with_a_cover_sheet_reads_like_the_clean_table(workbook):
    instance = agileopt.read("uflp", workbook(Notes=[["Made in May"]], Sheet1=[["Sites"], [], *ROWS]))
    assert_is_clean(instance)
    assert any('"Notes" was not used' in note for note in instance.notes)


def test_a_data_frame_reads_like_the_clean_table():
    frame = pandas.DataFrame(ROWS[1:], columns=ROWS[0])
    assert_is_clean(agileopt.read("uflp", frame))
    assert_is_clean(agileopt.read("uflp", frame.set_index("name")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("50.75", "412.3"), 'input.csv, row 3, column "lat": 412.3 is not a latitude (-90 to 90)'),
        (CLEAN.replace("40", "NaN"), 'row 3, column "demand": "NaN" is not a number'),
        (CLEAN.replace("40", "1e999"), 'row 3, column "demand": 1e999 is not'),
        (CLEAN.replace("40", "-40"), 'row 3, column "demand": -40 is negative'),
        (CLEAN.replace("40", ""), 'row 3, column "demand": is empty'),
        (CLEAN[:-10], "row 3: has 3 cells, and the header has 5"),
        (CLEAN.replace("Köln", "Köln, NRW"), "row 3: has 6 cells"),
        (CLEAN.replace("Zürich", '"Zürich'), "row 2: a quote is never closed"),
        (CLEAN.replace("name", "latitude"), '"latitude", "lat" could each be the latitude'),
        (CLEAN.replace("lon", "height"), "no column gives the longitude"),
        ("x;y;cost\n1;2;1.500\n", '"1.500" could be 1.5 or 1500; give --decimal'),
        ('x,y,cost\n1,2,"1,500"\n', '"1,500" could be 1500 or 1.5'),
        ("x,y,cost\n", "at least one of each"),
        (" \n", "the file is empty"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04 and no more", "not a workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR and so on and on", "neither text nor a workbook"),
        ('{"opening_costs": [1],\n "costs": [[NaN]]}', "line 2, column 13: NaN is not a number"),
        ('{"opening_costs": [1], "costs": [[', "cut short"),
        ("[1, 2]", "must be an object"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(content, message, write, cli):
    assert cli("solve", "uflp", write(content)).refuses("input.csv", message)


@pytest.mark.parametrize(("mark", "cost"), [("point", 1.5), ("comma", 1500)])
def test_the_decimal_option_settles_an_ambiguous_number(mark, cost, write):
    assert agileopt.read("uflp", write("x;y;cost\n1;2;1.500\n"), decimal=mark).opening_costs.tolist() == [cost]


def test_a_missing_value_in_a_data_frame_is_refused():
    with pytest.raises(agileopt.InputError, match='row 2, column "y": is empty'):
        agileopt.read("uflp", pandas.DataFrame({"x": [1, 2], "y": [1, None]}), opening_cost=1)


def test_totals_are_left_out_with_a_note_and_a_place_of_that_name_stays(write):
    assert "not used: the totals in row 4" in agileopt.read("uflp", write(SAVED["totals"])).notes[0]
    assert agileopt.read("uflp", write(CLEAN + "Total,48,2,1240.5,9\n")).facility_names[-1] == "Total"


@pytest.mark.parametrize(
    ("problem", "path", "first"), [("flowshop", "workshop/jobs.csv", 3), ("tpp", "shopping/prices.csv", 1)]
)
def test_a_column_of_totals_is_no_stage_or_product(problem, path, first, tmp_path):
    folder = shutil.copytree(
        (ROOT / "examples" / path).parent, tmp_path / "copy", ignore=shutil.ignore_patterns("list.*", "stages.*")
    )
    options, frame = {"machines": [2, 3, 1]} if problem == "flowshop" else {}, pandas.read_csv(ROOT / "examples" / path)
    clean = agileopt.solve(agileopt.read(problem, folder, **options), runs=1, steps=0)
    frame.assign(Total=frame.iloc[:, first:].sum(axis=1)).to_csv(folder / path.split("/")[1], index=False)
    assert agileopt.solve(agileopt.read(problem, folder, **options), runs=1, steps=0).solution == clean.solution


@pytest.mark.parametrize(
    "rows",
    [
        [["Space", 1.5], ["Shelf cost", 5]],
        [["Value", "Setting"], [1.5, "Space"], [5, "Shelf cost"]],
        [[None, "Setting", "Unit", "Value"], [None, "Space", "m²", 1.5], [None, "Shelf cost", "€", 5]],
        [["Space", "Shelf cost"], [1.5, 5]],
    ],
)
def test_settings_read_in_any_layout(rows, workbook):
    items = pandas.read_csv(ROOT / "examples" / "produce" / "items.csv")
    instance = agileopt.read("shelf", workbook(items=[list(items), *items.to_numpy().tolist()], settings=rows))
    assert (instance.space, instance.shelf_cost) == (1.5, 5)


def test_settings_without_names_are_refused(write):
    folder = write((ROOT / "examples" / "produce" / "items.csv").read_text(), "items.csv").parent
    write("Value\n1.5\n", "settings.csv")
    with pytest.raises(agileopt.InputError, match=r'settings\.csv: needs two columns, "setting" and "value"'):
        agileopt.read("shelf", folder)


def test_a_count_may_be_written_with_a_point():
    document = {"nodes": [{"x": 0, "y": 0}, {"x": 1, "y": 1}], "vehicles": 2.0}
    assert agileopt.read("vrp", document).vehicles == 2
    with pytest.raises(agileopt.InputError, match="vehicles: expected int"):
        agileopt.read("vrp", {**document, "vehicles": 2.5})


def test_a_headers_unit_counts_in_wide_brackets(write):
    assert agileopt.read("vrp", write("name,x,y,Service（h）\ndepot,0,0,\nA,1,1,2\n")).stops.service[1] == 120


def test_a_short_row_before_the_last_is_no_sign_of_a_cut():
    with pytest.raises(agileopt.InputError, match=r"row 2: has 2 cells.*an empty cell needs its separator"):
        agileopt.read("vrp", b"name,x,y\ndepot,0\nA,1,1\nB,2,2\n")


def test_a_word_document_is_named():
    with pytest.raises(agileopt.InputError, match="is a Word document"):
        agileopt.read("vrp", bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504) + "WordDocument".encode("utf-16-le"))
