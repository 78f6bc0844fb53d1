"""The table of counts, as people and programs write it."""

import random
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from mpc_cases import valley

import ocp
from ocp.files.tables.count_file import read_counts

START = datetime.fromisoformat("2030-06-01 23:50+02:00")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return valley(tmp_path_factory.mktemp("valley")).case()


@pytest.fixture
def read(tmp_path, case):
    def entries(text, start=START, encoding="utf-8"):
        (tmp_path / "counts.csv").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        found, problems = read_counts(tmp_path / "counts.csv", case, start, 0, 30)
        return [(own.time_min, own.what, own.name, own.value) for own in found], problems

    return entries


@pytest.mark.parametrize(
    "text",
    [
        "time_min,exit,count\n5,X,1200\n15,Y,30\n",
        "Time;Exit;Vehicles\r\n\r\n23:55;X;1 200\r\n;;\r\n00:05;Y;30\r\n",
        'time,X,Y\n2030-06-01 23:55,"1,200",\n2030-06-01T22:05Z,n/a,30\n',
        "time (s)\texit\tcount\tremark\n300\tX\t1200\tfine\ntime (s)\texit\tcount\tremark\n900\tY\t30\n",
        "sep=;\nCounts of the night\n\ntime;exit;count\n5;X;1200\n15;Y;30\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_way_of_writing_it_gives_the_same_counts(read, text, encoding):
    assert read(text, encoding=encoding) == ([(5, "count", "X", 1200), (15, "count", "Y", 30)], {})


def test_times_of_day_run_on_over_two_midnights_and_a_late_row_stays_in_its_day(read):
    times = [f"{(23 + (55 + 25 * step) // 60) % 24}:{(55 + 25 * step) % 60:02}" for step in range(70)]
    rows = [*times[:2], "23:58", *times[2:]]
    found, problems = read("time,X\n" + "".join(f"{row},1\n" for row in rows))
    assert ([own[0] for own in found], problems) == ([5, 30, 8, *range(55, 1750, 25)], {})


def test_an_hour_that_the_clocks_skip_takes_no_time(read):
    start = datetime(2030, 3, 31, 1, 50, tzinfo=ZoneInfo("Europe/Berlin"))
    assert read("time,X\n03:05,1\n", start)[0] == [(15, "count", "X", 1)]


def test_news_and_orders_stand_among_the_counts(read):
    found, problems = read(
        "time,road,zone,speed (mph),factor,hazard,ordered\n"
        "5,West Road,,10,50%,\n6,,a,,,00:30,\n7,,b,,,,Yes\n8,,b,,,,no\n9\n"
    )
    assert problems == {}
    assert found == [
        (5, "speed_kmh", "West Road", pytest.approx(16.09344)),
        (5, "factor", "West Road", 0.5),
        (6, "hazard_min", "a", 40),
        (7, "ordered", "b", 1),
        (8, "ordered", "b", 0),
        (9, "clock", "", 0),
    ]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("7,X,,many,", "'many' is not a number"),
        ("7,X,,-3,", "at least 0"),
        ("7,X,,1e999,", "not a finite number"),
        (",X,,3,", "no time"),
        ("25:00,X,,3,", "is not a time"),
        ("23:00,X,,3,", "before the start"),
        ("7,X,,37,X,,40,", "has 8 cells"),
        ('7,"X,,3,', "quote"),
        ("7,,,3,", "needs the name of its exit"),
        ("7,X,a,3,", "names both exit and zone"),
        ("7,,a,,maybe", "yes or no"),
        ("700,X,,3,", "the next row does not agree"),
    ],
)
def test_a_bad_row_is_named_and_spoils_no_other(read, row, words):
    found, problems = read(f"time,exit,zone,count,ordered\n5,X,,1,\n{row}\n10,X,,2,\n")
    assert found == [(5, "count", "X", 1), (10, "count", "X", 2)]
    assert list(problems) == [3]
    assert words in problems[3]


def test_a_long_gap_is_believed_once_the_next_row_agrees(read):
    assert read("time,X\n5,1\n200,2\n")[0] == [(5, "count", "X", 1)]
    assert read("time,X\n5,1\n200,2\n205,3\n") == ([(t, "count", "X", n) for t, n in ((5, 1), (200, 2), (205, 3))], {})


def test_a_table_that_is_cut_anywhere_gives_only_whole_rows(read):
    whole = "time,exit,count,remark\n5,X,120,Søndre\n10,X,2400,\n15,Y,35,\n".encode()
    every = read(whole)[0]
    for size in range(len(whole)):
        assert read(whole[:size])[0] == every[: max(whole[:size].count(b"\n") - 1, 0)]


def test_damaged_bytes_never_raise_anything_but_a_clear_error(read):
    rng, whole = random.Random(0), b"time,exit,zone,count,ordered,hazard\n23:55,X,,12,,\n7,,a,,yes,00:30\n"
    outcomes = set()
    for _ in range(500):
        data = bytearray(whole)
        for _ in range(3):
            data[rng.randrange(len(data))] = rng.choice(b'\0\xff\n\r,;":-e9. ')
        try:
            outcomes.add(len(read(bytes(data))[0]))
        except ocp.InputError:
            outcomes.add("refused")
    assert outcomes >= {0, 1, "refused"}


@pytest.mark.parametrize(
    ("text", "words"),
    [("exit,count\n", "no column time_min"), ("time,North\n5,1\n", "no column of figures"), ("PK\x03\x04\n", "CSV")],
)
def test_a_table_that_cannot_be_one_of_counts_is_refused(read, text, words):
    with pytest.raises(ocp.InputError, match=words):
        read(text)


def test_a_time_of_day_needs_the_start(read):
    assert "--start-time" in read("time,X\n14:05,1\n", start=None)[1][2]
