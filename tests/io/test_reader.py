import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayeschar import InputError
from bayeschar.io import read_table
from bayeschar.io.readers.vocabulary import LAB, meaning
from bayeschar.io.tables.log import Log
from bayeschar.io.tables.reader import parse_table
from bayeschar.io.tables.request import Options, Request


def parse(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return parse_table(data, Request("t.csv", Log(), LAB, Options(**options)))


def values(table):
    return np.transpose([table.numbers(k) for k in range(len(table.header))]).tolist()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


POINTS = st.lists(
    st.tuples(st.integers(-(10**7), 10**7).map(lambda n: n / 10**4), st.integers(0, 10**8)),
    min_size=2,
    max_size=12,
)
HEADERS = st.sampled_from(
    [
        ("position_um", "counts"),
        ("Position (µm)", "Coincidences"),
        ("POSITION [UM]", "COUNTS"),
        ("stage position / um", "coincidence counts"),
        ("PositionUm", "Counts"),
    ]
)
ABOVE = st.sampled_from(
    [[], ["HOM scan"], ["# Kühlung an", ""], ["Date: 2024-03-01", "Points: 41"], ["Run 7, Monday"]]
)
BELOW = st.sampled_from([[], [""], ["End of data"], ["# 2 points lost"], ["", "Total: 12"]])


@settings(max_examples=400)
@given(
    POINTS,
    HEADERS,
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    ABOVE,
    BELOW,
    st.sets(st.sampled_from(["index", "quotes", "reversed", "gap", "trailing"])),
)
def test_every_way_of_saving_gives_the_same_numbers(
    points, header, marks, encoding, newline, above, below, habits
):
    delimiter, decimal = marks
    rows = [list(header)] + [[f"{x:.4f}".replace(".", decimal), str(n)] for x, n in points]
    if "reversed" in habits:
        rows = [row[::-1] for row in rows]
    if "index" in habits:
        rows = [[str(k - 1) if k else "index", *row] for k, row in enumerate(rows)]
    if "quotes" in habits:
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    lines = [delimiter.join(row) + delimiter * ("trailing" in habits) for row in rows]
    if "gap" in habits:
        lines.insert(2, "")
    table = parse(newline.join([*above, *lines, *below, ""]).encode(encoding))

    found = {meaning(name): k for k, name in enumerate(table.header)}
    position, counts = table.numbers(found["delay", "um"]), table.numbers(found["counts", ""])
    assert list(zip(position, counts, strict=True)) == points
    dropped = [row for rows in table.log.dropped.get("t.csv", {}).values() for row in rows]
    total = len(above) + len(lines) + len(below)
    assert sorted([*table.rows, *dropped, len(above) + 1]) == list(range(1, total + 1))


@settings(max_examples=300)
@given(
    st.lists(st.integers(0, 10**7), min_size=2, max_size=6),
    st.sampled_from([",", ".", " ", "\u00a0", "\u202f", "'"]),
    st.sampled_from([";", "\t"]),
)
def test_grouped_counts_are_read_rightly_or_refused(counts, group, delimiter):
    lines = [f"{k + 1}{delimiter}" + f"{n:,}".replace(",", group) for k, n in enumerate(counts)]
    table = parse("\n".join([f"output{delimiter}counts", *lines, ""]))
    if group in ",." and 1000 <= max(counts) < 10**6:
        with pytest.raises(InputError, match=r"ambiguous.*decimal"):
            table.numbers(1, whole=True)
    else:
        assert table.numbers(1, whole=True).tolist() == counts


@settings(max_examples=300)
@given(st.binary(max_size=60) | st.text('01.,;\t \n"#-ex', max_size=60))
def test_arbitrary_contents_give_a_table_or_a_message(content):
    try:
        table = parse(content)
        assert np.shape(values(table)) == (len(table), len(table.header))
    except InputError as error:
        assert "t.csv" in str(error)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,5 2,5\n3,5 4,5\n", [[1.5, 2.5], [3.5, 4.5]]),
        ("1, 5, 2\n3, 5, 4\n", [[1, 5, 2], [3, 5, 4]]),
        ("sep=;\ndelay;counts\n1;2\n3;4\n", [[1, 2], [3, 4]]),
        ("delay;counts\n0,5;1.234\n1,5;987\n", [[0.5, 1234], [1.5, 987]]),
        ('delay,counts\n0.5,"1,234"\n1.5,987\n', [[0.5, 1234], [1.5, 987]]),
        ("delay\tcounts\n−1.5\t1.0D+03\n２．５\t2*^3\n", [[-1.5, 1000], [2.5, 2000]]),
        ("delay counts\n1 20 # lamp on\n2 30\n", [[1, 20], [2, 30]]),
        ("2024,12\ndelay,counts\n1,20\n2,30\n", [[1, 20], [2, 30]]),
        ("delay,counts\n1,20\ndelay,counts\n2,30\nTotal,50\n", [[1, 20], [2, 30]]),
        ("delay counts\n1 0.5 20\n2 0.7 30\n", [[1, 0.5, 20], [2, 0.7, 30]]),
        ("| delay | counts |\n|---|---|\n1|20\n2|30\n".replace("| d", "d"), [[1, 20], [2, 30]]),
        ("delay,counts\n1,20\n2,30\n\x1a", [[1, 20], [2, 30]]),
    ],
)
def test_conventions(text, expected):
    assert values(parse(text)) == expected


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("# delay_ps counts\n1 2\n3 4\n", ("delay_ps", "counts")),
        ("# delay_ps,counts\n1 2\n3 4\n", ("delay_ps", "counts")),
        ("Position (mm) Coincidence counts\n1 2\n3 4\n", ("Position (mm)", "Coincidence counts")),
        ("input output counts\n1 2 3\n", ("input", "output", "counts")),
        ("input a input b dark counts\n1 2 3\n", ("input a", "input b", "dark counts")),
        ("Position,Counts\n[mm],-\n1,2\n", ("Position (mm)", "Counts")),
        ("position_mm,counts\nmm,-\n1,2\n", ("position_mm", "counts")),
        ('"Position\n(mm)",counts\n1,2\n', ("Position (mm)", "counts")),
        ("delay,12,13\n0.5,100,200\n0.6,110,210\n", ("delay", "12", "13")),
        ("counts,delay,\n5,0.5,0\n6,0.6,1\n", ("counts", "delay", "")),
    ],
)
def test_headers_are_found(text, header):
    assert parse(text).header == header


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Delay [fs]", ("delay", "fs")),
        ("delays", ("delay", "")),
        ("delay in ps", ("delay", "ps")),
        ("Stage pos. (μm)", ("delay", "um")),
        ("Coincidences/s", ("rate", "hz")),
        ("Counts (s⁻¹)", ("rate", "hz")),
        ("Rate (kHz)", ("rate", "khz")),
        ("Integration time (ms)", ("duration", "ms")),
        ("InputA", ("input_a", "")),
        ("out 2", ("output_b", "")),
        ("Visibility (%)", ("visibility", "percent")),
        ("ω (rad/s)", ("angular_frequency", "rad/s")),
        ("position (inch)", None),
        ("time (s)", None),
    ],
)
def test_meanings_of_headers(header, expected):
    assert meaning(header) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("delay,counts\n", "no rows of numbers"),
        ("delay,counts\n1,2\n2,3,456\n3,4\n", "row 3 has 3 values"),
        ("delay,counts\n0,5,200\n0,7,300\n", "row 2 has 3 values"),
        ("input,output,counts\n1,1,2\n1,3\n2,2,4\n", "row 3 has 2 values"),
        ("delay,counts\n1,2\n2,3O\n3,4\n", "row 3, column 2.*'3O' is not a number"),
        ("delay,counts\n1,2\n2,1_0\n3,4\n", "'1_0' is not a number"),
        ("delay,counts\n1,2\n2,10³\n3,4\n", "'10³' is not a number"),
        ("delay,counts\n1,2\n2,1e999\n3,4\n", "row 3.*not a finite"),
        ("delay;counts\n0,5;1\n0,6;1\n0.7;1\n", "row 4.*decimal mark is ','"),
        ("delay;counts\n-1.500;1\n-750;1\n0;1\n", "row 2.*ambiguous"),
        ("delay,counts\n1,2\ncounts,delay\n3,4\n", "row 3: a second, different header"),
        ("position_mm,counts\num,-\n1,2\n", "has the unit 'um' below"),
        (b"delay,counts\n1,2\n\0\0\0\0\n3,4\n", "row 3: found binary"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        (b"PK\x03\x04 cut", "damaged"),
    ],
)
def test_faults_are_named(content, message):
    with pytest.raises(InputError, match=message):
        values(parse(content))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("delay,counts\n1,2\n2,3\n3", "row 4: the last row is cut off"),
        ("delay,counts\n1,1020\n2,1010\n3,990\n4,10", "row 5: the file ends in '10'"),
        ("delay,counts\n1,2\nlaser unlocked\n3,4\n", "row 3: text among the data"),
        ("about 1\t5\n2\t6\n3\t7\n", "row 1: it is neither a header nor all numbers"),
    ],
)
def test_doubtful_rows_give_a_warning(text, message):
    (notice,) = parse(text).log.notices
    assert message in notice.message


def test_empty_cells_between_tabs_keep_their_columns():
    above = "Channels\t2\nSamples\t3\t3\nX0\t0,0\t0,0\nDelta_X\t1,0\t1,0\n"
    table = parse(above + "X_Value\tPosition\tCoinc\tComment\n\t0,5\t70\n\t0,6\t80\n\t0,7\t90\n")
    assert table.numbers(table.find("coinc")).tolist() == [70, 80, 90]


def test_the_decimal_setting_settles_an_ambiguous_file():
    text = "output;counts\n1;3.856\n2;950\n"
    assert parse(text, decimal=",").numbers(1, whole=True).tolist() == [3856, 950]
    assert parse(text, decimal=".").numbers(1, whole=True).tolist() == [3.856, 950]


def test_workbook_with_a_title_an_offset_and_notes(write):
    rows = [["Scan 4"], [], [None, "delay", "counts"], [None, 1.234, 3.856], [None, "2.5", 7]]
    table = read_table(write("t.xlsx", workbook(notes=[["Lab book", 12]], scan=rows)))
    assert table.numbers(table.find("Counts"), whole=True).tolist() == [3.856, 7]
    assert table.numbers(table.find("DELAY")).tolist() == [1.234, 2.5]
    assert table.rows.tolist() == [4, 5]


def test_rival_sheets_need_a_choice():
    data = workbook(a=[["delay", "counts"], [1, 2]], b=[["delay", "counts"], [3, 4]])
    with pytest.raises(InputError, match=r"several sheets.*setting sheet"):
        parse(data)
    assert values(parse(data, sheet="B")) == values(parse(data, sheet=2)) == [[3, 4]]
    with pytest.raises(InputError, match="no sheet 'c'"):
        parse(data, sheet="c")
