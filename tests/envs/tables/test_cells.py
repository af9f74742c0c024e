"""The shop earns 2 a step. Moving earns nothing, and the mall then 5 a step: over 3 steps the optimum is 10."""

import datetime
import shutil
import subprocess
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from esrlab.envs import EsrlabWarning, InputError, make, solve
from esrlab.envs.solver.policy.file import read_policy

HEADER = ["state", "action", "next_state", "probability", "profit"]
STAY, MOVE, MALL = ["shop", "stay", "shop", 1, 2], ["shop", "move", "mall", 1, 0], ["mall", "stay", "mall", 1, 5]
CLEAN = [HEADER, STAY, MOVE, MALL]
needs_libreoffice = pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")

pytestmark = pytest.mark.filterwarnings("error::esrlab.envs.EsrlabWarning")


def by_openpyxl(rows, change=lambda sheet: None, path="t.xlsx"):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(path)
    return path


def by_xlsxwriter(rows, change=lambda book, sheet: None, path="t.xlsx", **options):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm", **options}) as book:
        sheet = book.add_worksheet("Sheet")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        change(book, sheet)
    return path


def by_pandas(rows):
    pd.DataFrame(rows[1:], columns=rows[0]).to_excel("t.xlsx", sheet_name="Sheet")
    return "t.xlsx"


def as_csv(rows):
    Path("t.csv").write_text("\n".join(",".join(f'"{cell}"' for cell in row) for row in rows))
    return "t.csv"


def by_libreoffice(*paths):
    profile = f"-env:UserInstallation={Path('profile').absolute().as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "saved", *paths]
    subprocess.run(command, check=True, capture_output=True, timeout=170)
    return [f"saved/{path}" for path in paths]


def edited(path, *replacements):
    """With changes to its XML, for what no library writes."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in replacements:
        assert any(old in text for text in parts.values())
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def calculated(path):
    return edited(path, (' fullCalcOnLoad="1"', ""))


def optimum(path):
    return solve(make(path, horizon=3)).optimum


def with_profit(cell):
    return [HEADER, STAY, MOVE, [*MALL[:4], cell]]


def last_profit(path):
    return make(path, horizon=3).source.transitions().reward[-1, 0]


WRITERS = [by_openpyxl, by_xlsxwriter]


@pytest.mark.parametrize("write", [*WRITERS, by_pandas, as_csv])
def test_every_writer_gives_the_same_table(write):
    assert optimum(write(CLEAN)) == 10


@pytest.mark.parametrize(
    "formula, value",
    [
        ("=2+3", 5),
        ("=E2*2.5", 5),
        ("=SUM($D$2:D4, E2, A1:A3)", 5),
        ("=-2^2 + 2^3^2", 68),
        ("=1-0.9-0.1", 0),
        ("=10% * (E2 + 48) / 2", 2.5),
        ('=IF(A2="shop", 7, 1/0)', 7),
        ("=IF(0.1+0.2>0.3, 1, 2)", 2),
        ("=ROUND(2.675, 2) + ROUND(-25, -1)", -27.32),
        ("=MAX(E2:E3) * MIN(3, 4) + AVERAGE(E2:E3) + PRODUCT(E2, 3) + Z99", 13),
        ("=SQRT(ABS(-9)) + LN(EXP(2)) + POWER(2, -1)", 5.5),
        ("=Sheet!E2 + 'Sheet'!$D$2", 3),
    ],
)
@pytest.mark.parametrize("write", WRITERS)
def test_a_formula_with_a_stale_or_missing_value_is_calculated(write, formula, value):
    assert last_profit(write(with_profit(formula))) == value


def test_formulas_may_use_names_other_sheets_and_each_other():
    def add_inputs(book, sheet):
        book.add_worksheet("Bob's inputs").write_column(0, 0, [4, "=A1+1", "ma"])
        book.define_name("Takings", "='Bob''s inputs'!$A$2")

    rows = [HEADER, STAY, ["=A2", "move", "='Bob''s inputs'!A3&\"ll\"", "=1-E3", 0], [*MALL[:4], "=takings"]]
    assert optimum(by_xlsxwriter(rows, add_inputs)) == 10


def test_a_shared_formula_moves_with_its_cell():
    path = by_xlsxwriter([HEADER, [*STAY[:4], "=D2+4*D4"], MOVE, [*MALL[:4], "=0"]])
    edited(path, ("<f>D2", '<f t="shared" ref="E2:E4" si="0">D2'), ("<f>0</f>", '<f t="shared" si="0"/>'))
    assert make(path, horizon=3).source.transitions().reward[:, 0].tolist() == [1 + 4 * 1, 0, 1 + 4 * 0]


@pytest.mark.parametrize(
    "formula",
    ["=VLOOKUP(A4,A2:D4,4,0)", "=E4+1", "=1/0", "=A2+1", "=[1]Other!A1", "=E2:E3", "=9^9^9^9", "=__import__(1)"],
)
@pytest.mark.parametrize("write", WRITERS)
def test_a_stale_formula_that_cannot_be_calculated_is_refused(write, formula):
    with pytest.raises(InputError, match="sheet 'Sheet', cell E4: its formula .* recalculate it"):
        make(write(with_profit(formula)))


def test_every_cell_of_a_stale_array_formula_is_refused():
    def use_its_second_cell(book, sheet):
        book.add_worksheet("In").write_array_formula("A1:A2", "{=B1:B2+5}")

    with pytest.raises(InputError, match="cell E4: its formula"):
        make(by_xlsxwriter(with_profit("=In!A2"), use_its_second_cell))


@pytest.mark.parametrize("flags", ['calcCompleted="0"', 'calcMode="manual" calcOnSave="0"', 'fullCalcOnLoad="true"'])
def test_a_stored_value_is_believed_unless_the_file_says_that_it_is_stale(flags):
    path = calculated(by_xlsxwriter(CLEAN, lambda book, sheet: sheet.write_formula("E4", "=LEN(A4)+1", None, 5)))
    assert optimum(path) == 10
    with pytest.raises(InputError, match="cell E4: .*out of date"):
        make(edited(path, ("<calcPr ", f"<calcPr {flags} ")))


def test_a_stored_value_that_its_formula_contradicts_is_not_believed():
    with pytest.warns(EsrlabWarning, match=r"calculated again \(Sheet!E4\)"):
        assert optimum(calculated(by_xlsxwriter(with_profit("=2+3")))) == 10


@pytest.mark.parametrize("write", WRITERS)
def test_formulas_and_errors_above_the_header_do_not_matter(write):
    assert optimum(write([["=TODAY()", "#REF!"], *CLEAN])) == 10


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#DIV/0!", "#NAME?", "#WERT!", "Err:502"])
@pytest.mark.parametrize("column", range(5))
def test_an_error_value_is_refused_by_its_cell(error, column):
    rows = [HEADER, STAY, [*MOVE[:column], error, *MOVE[column + 1 :]], MALL]
    with pytest.raises(InputError, match=f"cell {'ABCDE'[column]}3: .*error value"):
        make(by_openpyxl(rows))
    with pytest.raises(InputError, match="line 3: .*error value"):
        make(as_csv(rows))


def test_an_error_value_names_no_objective_but_a_hash_may_begin_a_name():
    with pytest.raises(InputError, match="cell E1: .*error value"):
        make(by_openpyxl([[*HEADER[:4], "#REF!"], STAY]))
    assert make(as_csv([HEADER, ["#1", "#go", "#END", 1, 1]])).task.state_names == ("#1", "#END")


@pytest.mark.parametrize("inline", [False, True])
def test_escapes_and_rich_text_give_the_text_that_is_shown(inline):
    def add_rich_text(book, sheet):
        sheet.write_rich_string("C4", "ma", book.add_format({"bold": True}), "ll")
        sheet.write_row("A5", ["_x000D_", "go", "two\r\nlines", 1, 0])

    path = by_xlsxwriter([HEADER, STAY, ["shop", "move", "mall\r", 1, 0], MALL], add_rich_text, constant_memory=inline)
    assert make(path, horizon=3).task.state_names == ("shop", "mall", "_x000D_", "two\nlines")
    assert optimum(path) == 10


def test_phonetic_guides_are_no_part_of_a_name_and_escapes_may_pair():
    guide = '<t>mall_xD83D__xDE00_</t><rPh sb="0" eb="1"><t>x</t></rPh>'
    assert make(edited(by_xlsxwriter(CLEAN), ("<t>mall</t>", guide)), horizon=3).task.state_names == ("shop", "mall😀")


@pytest.mark.parametrize("text", ["12.000", "12,000"])
def test_a_number_typed_as_text_may_be_unclear_whatever_the_real_numbers_are(text):
    path = by_openpyxl([HEADER, [*STAY[:4], 950.5], [*MOVE[:4], 1.125], [*MALL[:4], text]])
    with pytest.raises(InputError, match="cell E4: .*could be a decimal or a number of thousands"):
        make(path)
    rewards = make(f"{path}(decimal=',')", horizon=3).source.transitions().reward[:, 0]
    assert rewards.tolist() == [950.5, 1.125, 12000 if "." in text else 12]


def test_other_typed_numbers_settle_an_unclear_one():
    assert last_profit(by_openpyxl([HEADER, [*STAY[:4], "0,5"], MOVE, [*MALL[:4], "12.000"]])) == 12000
    assert last_profit(by_openpyxl(with_profit(" 25% "))) == 0.25


@pytest.mark.parametrize("shown", ["0%", "0.0", '#,##0 "days"', "[Red]$0.00", "0.00E+00", "# ?/?", "@"])
def test_a_number_is_its_stored_value_however_it_is_shown(shown):
    path = by_openpyxl(with_profit(1.125), lambda sheet: setattr(sheet["E4"], "number_format", shown))
    assert last_profit(path) == 1.125


REMARKS = [True, datetime.date(2024, 1, 5), datetime.datetime(2024, 1, 5, 9, 30), datetime.time(9, 30)]


@pytest.mark.parametrize("remark", [*REMARKS, datetime.timedelta(hours=30)])
@pytest.mark.parametrize("write", [*WRITERS, as_csv])
def test_truth_values_and_times_are_left_out_as_a_column_and_refused_as_a_number(write, remark):
    env = make(write([[*HEADER, "checked"], [*STAY, remark], [*MOVE, "later"], [*MALL, remark]]), horizon=3)
    assert solve(env).optimum == 10 and "'checked' holds only" in env.source.notes[0]
    with pytest.raises(InputError, match="(cell E4|line 4): .*is not a number, but a (truth value|date or a time)"):
        make(write(with_profit(remark)))


@pytest.mark.parametrize("setting", [{}, {"iso_dates": True}, {"epoch": datetime.datetime(1904, 1, 1)}])
def test_a_date_or_a_truth_value_may_name_a_state(setting):
    def configure(sheet):
        for name, value in setting.items():
            setattr(sheet.parent, name, value)

    path = by_openpyxl([HEADER, [datetime.date(2024, 1, 5), "go", True, 1, 1]], configure)
    assert make(path).task.state_names == ("2024-01-05", "True")


@pytest.mark.parametrize("write", [*WRITERS, by_pandas, as_csv])
def test_an_empty_column_is_left_out_and_an_empty_reward_is_refused(write):
    rows = [[*HEADER, "notes"], ["open", "wait", "open", 1, 1, ""], ["open", "sell", "sold", 1, 3, ""]]
    env = make(write(rows), horizon=3)
    assert solve(env).optimum == 1 + 1 + 3 and env.source.notes == ["The column 'notes' is empty, so it is left out."]
    with pytest.raises(InputError, match="(cell [EF]4|line 4): column 'profit' is empty"):
        make(write(with_profit("")))


def test_a_merged_range_has_its_value_in_every_row():
    def merge(book, sheet):
        sheet.merge_range("A1:E1", "The plan")
        sheet.merge_range("A3:A5", "shop")

    blank = [None, *MOVE[1:]]
    assert optimum(by_openpyxl([HEADER, STAY, blank, MALL], lambda sheet: sheet.merge_cells("A2:A3"))) == 10
    assert optimum(by_xlsxwriter([[], HEADER, STAY, [], blank, MALL], merge)) == 10


def test_an_index_that_pandas_merged_is_no_random_start():
    rows = [STAY, [*MOVE[:3], 0.5, 0], ["shop", "move", "shop", 0.5, 0], MALL]
    pd.DataFrame(rows, columns=HEADER).set_index(["state", "action"]).to_excel("t.xlsx")
    assert optimum("t.xlsx") == 0.5 * 10 + 0.5 * 4


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_if_it_is_named_or_the_only_table(state):
    def hide(sheet, rows=CLEAN):
        shown = sheet.parent.create_sheet("Shown")
        for row in rows:
            shown.append(row)
        sheet.sheet_state, sheet.parent.active = state, 1

    old = [HEADER, [*STAY[:4], 100]]
    assert optimum(by_openpyxl(old, hide)) == 10 and optimum("t.xlsx(sheet='Sheet')") == 300
    with pytest.warns(EsrlabWarning, match="the hidden sheet 'Sheet' is read"):
        assert optimum(by_openpyxl(old, lambda sheet: hide(sheet, [["About"]]))) == 300


def test_hidden_rows_and_columns_are_read_with_a_warning():
    def hide(book, sheet):
        sheet.set_row(2, options={"hidden": True})
        sheet.set_column("D:E", options={"hidden": True})

    with pytest.warns(EsrlabWarning) as caught:
        assert optimum(by_xlsxwriter(CLEAN, hide)) == 10
    assert "rows are read like the others (3)" in str(caught[0].message) and "(D, E)" in str(caught[1].message)


def test_a_policys_workbook_follows_the_same_rules():
    task = make(as_csv(CLEAN), horizon=3).task
    rows = [["state", "first timestep", "action"], ["shop\r", "=1+1", "stay"], [None, 0, "move"]]
    policy = read_policy(Path(by_xlsxwriter(rows, lambda book, sheet: sheet.merge_range("A2:A3", "shop\r"))), task)
    assert [(rule.state, rule.low[0], rule.action) for rule in policy.rules] == [("shop", 2, 0), ("shop", 0, 1)]
    with pytest.raises(InputError, match="cell B2: .*error value"):
        read_policy(Path(by_openpyxl([rows[0], ["shop", "#N/A", "stay"]])), task)


@pytest.mark.slow
@needs_libreoffice
def test_workbooks_that_libreoffice_saved():
    remarks = [[*HEADER, "checked"], [*STAY, True], [None, *MOVE[1:], REMARKS[1]], [*MALL, datetime.timedelta(2)]]
    formulas = ["=-2^2+1", "=ROUND(4.5,0)", "=SUM(A1:E3)+1", '=IF(A2<>"mall",50%*10)', "=LEN(A4)+1"]
    fine = [
        by_openpyxl(remarks, lambda sheet: sheet.merge_cells("A2:A3"), "remarks.xlsx"),
        by_xlsxwriter([HEADER, STAY, ["shop", "move", "mall\r", 1, 0], MALL], path="escape.xlsx"),
        *(by_openpyxl(with_profit(text), path=f"formula-{i}.xlsx") for i, text in enumerate(formulas)),
    ]
    error = by_openpyxl([HEADER, STAY, ["shop", "move", "=NA()", 1, 0], MALL], path="error.xlsx")
    *fine, error, stale = by_libreoffice(*fine, error, by_xlsxwriter(with_profit("=2+3"), path="stale.xlsx"))
    assert [optimum(path) for path in fine] == [10] * len(fine)
    with pytest.raises(InputError, match="cell C3: '#N/A'"):
        make(error)
    with warnings.catch_warnings(action="ignore"):  # whether it recalculates on opening is a setting
        assert optimum(stale) == 10
