"""Tables as people save them give the values of the clean file, or one message that says what is wrong."""

import datetime
import math

import openpyxl
import pytest
from hypothesis import given, settings, strategies as st
from map_making import read_rows

from ocp.errors import InputError
from ocp.files.io.writing import write_csv
from ocp.files.tables.demand_file import load_demand
from ocp.files.tables.reader import Column, read_table
from ocp.models.demand import Trips

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
HEADER = "zone,vehicles,distance_km"
CLEAN = f"{HEADER}\nDragør,1200,2.5\nTårnby,800,4.125\n"
ROWS = (Trips("Dragør", 1200, 2.5), Trips("Tårnby", 800, 4.125))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "demand.csv"


def rows_of(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_demand(path).rows


def workbook(path, *sheets, formats=()):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        for cell, number_format in dict(formats).items():
            sheet[cell].number_format = number_format
    book.save(path)
    return path


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{f"ending {ending!r}": CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n")},
    **{f"delimiter {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    "decimal commas": EUROPEAN,
    "quoted decimal commas": CLEAN.replace("2.5", '"2,5"').replace("4.125", '"4,125"'),
    "sep line": "sep=;\r\n" + EUROPEAN,
    "unicode text export": EUROPEAN.replace(";", "\t").encode("utf-16"),
    "title": "Zones, vehicles; and distances\n\nzone\n" + EUROPEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n \n"),
    "extra columns": ',Note,distance_km,zone,vehicles,\n1,"a,\nb",2.5,Dragør,1200,\n2,,4.125,Tårnby,800,\n',
    "headers": CLEAN.replace(HEADER, ' ZONE ,"Vehicles","Distance\n(km)"'),
    "camel case": CLEAN.replace("distance_km", "DistanceKm"),
    "metres": "zone,vehicles,Distance [m]\nDragør,1200,2500\nTårnby,800,4125\n",
    "units in cells": CLEAN.replace("2.5", "2.5 km"),
    "spaced thousands": EUROPEAN.replace("1200", "1\u00a0200"),
    "grouped thousands": EUROPEAN.replace("1200", "1.200,0"),
    "exponent": CLEAN.replace("1200", "1.2E+03"),
    "end mark": CLEAN + "\x1a",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_values(path, form):
    assert rows_of(path, FORMS[form]) == ROWS


@pytest.mark.parametrize(
    ("kind", "header", "cell", "value"),
    [
        ("distance", "x (miles)", "10", 16.09344),
        ("distance", "X in feet", "1000", 0.3048),
        ("time", "x_s", "90", 1.5),
        ("time", "x (hours)", "1.5", 90),
        ("time", "x_mins", "7", 7),
        ("share", "x (%)", "25", 0.25),
        ("share", "x", "25 %", 0.25),
        ("share", "x", '"1,000"', 1),
        ("flow", "x (veh/min)", "30", 1800),
        ("degrees", "x", '"\u221255,641"', -55.641),
        ("number", "x", "1.234", 1.234),
        ("number", "x", '"0,234"', 0.234),
        ("number", "x", '"1,234,567"', 1234567),
        ("number", "x", '"1,234"\nB,"2,000.5"', 1234),
    ],
)
def test_units_and_signs(path, kind, header, cell, value):
    path.write_bytes(f"name,{header}\nA,{cell}\n".encode())
    assert read_table(path, [Column("name"), Column("x", kind)]).columns["x"][0] == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f'{HEADER}\nA,"1,234",2.5', r"row 2, column 'vehicles': '1,234' is ambiguous"),
        ("zone;vehicles;distance_km\nA;1,234;2,5", r"row 2, column 'vehicles'.*ambiguous"),
        ("zone;vehicles;distance_km\nA;1.234;2,5", r"row 2, column 'vehicles'.*ambiguous"),
        ("zone\tvehicles\tdistance_km\nA\t5\t1,234", r"row 2, column 'distance_km'.*ambiguous"),
        (f"{HEADER}\nA,1,234,2.5", r"row 2: it has 4 cells but the header has 3"),
        (f"Title\n\n{HEADER}\n\nA,-5,1", r"row 5, column 'vehicles'.*at least 0"),
        (f"{HEADER}\nA,,1", r"row 2, column 'vehicles'.*empty"),
        (f"{HEADER}\nA,5", r"row 2, column 'distance_km'.*empty"),
        *[(f"{HEADER}\nA,5,{cell}", r"row 2, column 'distance_km'.*number") for cell in ("NaN", "inf", "1e999", "1_0")],
        *[(f"{HEADER}\nA,5,{cell}", r"row 2, column 'distance_km'.*number") for cell in ("10²", "1 2", "1.2.3", "2-3")],
        (f"{HEADER}\nA,5,3 mi", r"row 2.*not in the header's unit"),
        (f"{HEADER}\n#N/A,5,3", r"row 2, column 'zone'.*missing value"),
        (CLEAN + "TOTAL:,2000,", r"row 4, column 'zone'.*totals row"),
        (f"{HEADER}\nI alt,5,1\nA,5,1", r"row 2, column 'zone'.*totals row"),
        (f'{HEADER},note\nA,5,1,"oops\nB,5,1,\n', r"row 2: a quote is not closed"),
        *[
            (f"{HEADER},{typo}\nA,5,1,2", f"row 1: column '{typo}' looks like a misspelling")
            for typo in ("exti", "exot", "rout", "hazzard_s", "hazard_mni", "hazard_wieght", "distnce_max_km")
        ],
        (f"{HEADER},distance_max_furlongs\nA,5,1,2", "unit in column 'distance_max_furlongs'"),
        ("zone,Vehicles (1000s),distance_km\nA,5,1", r"unit in column 'Vehicles \(1000s\)'"),
        ("zone,vehicles,distance_km (m)\nA,5,1", "unit in column"),
        ("zone,vehicles,Distance\nA,5,1", "row 1, column 'Distance': the header gives no unit"),
        (f"{HEADER},Zone\nA,5,1,B", "both give zone"),
        ("zone,vehicles\nA,5", "no column distance_km"),
        ("A,5,1", "found no header"),
        (HEADER, "no rows"),
        ("", "is empty"),
        (f"{HEADER},route\nA,5,1,N\nA,6,2,S", "row 3, column 'route'.*each route must list all"),
        *[(CLEAN.encode(page), "line 2.*UTF-8") for page in ("cp850", "mac_roman")],
        (f"{HEADER}\nМосква,5,1".encode("cp1251"), "line 2.*UTF-8"),  # noqa: RUF001
        (b"\xd0\xcf\x11\xe0 old", r"\.xls"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_what_is_wrong_is_named(path, content, message):
    with pytest.raises(InputError, match=rf"demand\.csv.*{message}"):
        rows_of(path, content)


def test_unrelated_columns_are_not_taken_for_misspellings(path):
    extras = "note,id,population,area_km2,hazard_type,source,district,exit_lon,lat,distance_note,route_km"
    assert rows_of(path, CLEAN.replace(HEADER, f"{HEADER},{extras}")) == ROWS


def test_a_windows_machine_reads_its_own_code_page(path, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp1250")
    assert rows_of(path, f"{HEADER}\nŁódź,5,1".encode("cp1250"))[0].zone == "Łódź"


def test_the_caller_learns_whether_a_unit_was_stated(path):
    path.write_text("Time,Lag (s)\n60,60\n")
    table = read_table(path, [Column("time_min", "time"), Column("lag_min", "time"), Column("x", required=False)])
    assert (table.unit("time_min"), table.unit("lag_min"), table.has("x")) == (None, "s", False)
    assert [(row.number, row) for row in table] == [(2, {"time_min": 60, "lag_min": 1, "x": None})]


def test_workbooks(tmp_path):
    path, head = tmp_path / "demand.xlsx", HEADER.split(",")
    table = [["Title"], [], [None, *head], [None, "Dragør", 1200, "2,5"], [], [None, "Tårnby", 800, 4.125]]
    assert load_demand(workbook(path, [["Notes"]], table)).rows == ROWS
    assert load_demand(workbook(path, [head, [7, 1, 1], [7, 1, 1]], formats={"A3": "000"})).zones == ("7", "007")
    workbook(path, [["Share (%)"], [0.25], [75]], formats={"A2": "0%"})
    assert read_table(path, [Column("share", "share")]).columns["share"] == [0.25, 0.75]
    for sheets, message in (
        ([table, table], "sheets .* each hold"),
        ([[head, [datetime.date(2020, 3, 1), 1, 1]]], "row 2, column 'zone'.*date"),
        ([[[*head, "hazard_min"], ["A", 1, 1, "=1+1"]]], "row 2, column 'hazard_min'.*formula"),
        ([[head, ["A", True, 1]]], "row 2, column 'vehicles'"),
    ):
        with pytest.raises(InputError, match=message):
            load_demand(workbook(path, *sheets))


def test_risky_names_are_guarded_and_plain_ones_are_not(path):
    risky = ["=1+1", "+A", "-A", "@A", " =A", "007", "1e5", "1.10", "1-2", "3/4", "MAR1", "TRUE", "Total", "1" * 16]
    plain = ["Dragør", "12", "0-1 km", "'s-Hertogenbosch", "May", 'A, "B"', "Zone 1"]
    write_csv(path, ["zone"], [[name] for name in risky + plain])
    assert [row["zone"] for row in read_rows(path)] == [f"'{name}" for name in risky] + plain
    assert read_table(path, [Column("zone")]).columns["zone"] == risky + plain


@pytest.mark.parametrize(("name", "cell"), [("\t=A", "'\t'=A"), ("\r=A", "'\r'=A"), ("\tA", "'\tA")])
def test_a_name_that_starts_with_a_tab_or_a_return_is_guarded_on_both_sides_of_it(path, name, cell):
    write_csv(path, ["zone"], [[name]])
    assert read_rows(path) == [{"zone": cell}]
    assert read_table(path, [Column("zone")]).columns["zone"] == [name]


letters = st.characters(exclude_categories=["Cs"], exclude_characters="\0")
names = (st.text(letters, min_size=1) | st.text("'=1.,;e \"\r\n\t-", min_size=1)).filter(str.strip)
floats = st.floats(allow_nan=False, allow_infinity=False) | st.integers(1000, 999_999).map(lambda n: n / 1000)


@seeded
@given(st.lists(st.tuples(names, floats, st.none() | names), min_size=1, max_size=4))
def test_what_is_written_reads_back_exactly(path, rows):
    write_csv(path, ["zone", "distance_km", "exit"], rows)
    table = read_table(path, [Column("zone"), Column("distance_km", "distance"), Column("exit", required=False)])
    assert [tuple(row.values()) for row in table] == rows


@seeded
@given(st.data())
def test_damaged_tables_never_crash(path, data):
    content = bytearray(data.draw(st.sampled_from([CLEAN.encode(), EUROPEAN.encode("utf-16"), _packed(path)])))
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, 10_000)) % len(content)
        content[at : at + 1] = data.draw(st.binary(max_size=3) | st.text('",;\n.-e%0', max_size=4).map(str.encode))
    try:
        rows = rows_of(path, bytes(content))
    except InputError as error:
        assert path.name in str(error)
    else:
        assert all(math.isfinite(row.vehicles + row.distance_km) for row in rows)


def _packed(path):
    book = path.with_suffix(".xlsx")
    return (book if book.exists() else workbook(book, [HEADER.split(","), ["A", 5, 1.5]])).read_bytes()
