import openpyxl
import pytest

import agileopt
from agileopt import registry

pytestmark = pytest.mark.parametrize("problem", registry.BUILT_IN)


@pytest.fixture
def workbook(problem, cli, tmp_path):
    assert cli("template", problem, "--out", tmp_path / "mine.xlsx").code == 0
    return tmp_path / "mine.xlsx"


def test_a_template_solves_as_it_is_without_a_warning(problem, workbook, cli):
    solved = cli("solve", problem, workbook, "--strict", "--runs", 1, "--steps", 200, "--json")
    assert (solved.code, solved.json["feasible"], solved.json["warnings"]) == (0, True, [])


def test_every_example_sheet_and_column_is_read(problem, workbook):
    tables = agileopt.inspect(problem, workbook).tables
    assert [table.name for table in tables if table.role is None] == ["Help"]
    assert [column.header for table in tables for column in table.columns if column.role is None] == []


def test_the_help_gives_each_role_a_header_that_is_read_as_it(problem, workbook):
    rows = list(openpyxl.load_workbook(workbook)["Help"].values)
    for table in registry.find_problem(problem).table_roles:
        own, *columns = [row for row in rows if row[0] == table.name.capitalize()]
        assert own[2] == table.about
        for (_, header, _, cells, _), role in zip(columns, table.columns, strict=True):
            assert cells and table.match(header, role).score == max(
                table.match(header, other).score for other in table.columns
            )


def test_a_workbook_that_may_be_filled_in_is_not_overwritten(problem, workbook, cli):
    workbook.write_bytes(b"my work")
    assert cli("template", problem, "--out", workbook).refuses("exists")
    assert workbook.read_bytes() == b"my work"
