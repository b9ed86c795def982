import csv
import gzip
import io
import itertools
import sys
import warnings
import zipfile
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from testroll import _limits as limits
from testroll._errors import InputError
from testroll.data._layouts import column_names
from testroll.inputs import _text
from testroll.inputs.tables._data_file import DataFiles
from testroll.inputs.tables._table import read_table

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=120)
NAN = float("nan")
CLEAN = "arm,value\nA,1.5\nB,2\nA,3\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "t.csv"


@pytest.fixture(scope="module")
def read(path):
    def read(content, columns=("arm", "value"), where=None):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, where)

    return read


def rows(table):
    codes, names = table.labels("arm")
    values = table.numbers("value").tolist()
    return [(names[code], value) for code, value in zip(codes, values, strict=True)]


def column(cells, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("arm", "value"), *(("A", c) for c in cells)])
    return text.getvalue()


def frame_csv(frame, names):
    copy = DataFiles(Path()).open(frame).copy
    copy.include(names, *read_table(frame, names).data_lines())
    return copy.csv_bytes()


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for sheet_rows in sheets:
        sheet = book.create_sheet()
        for row in sheet_rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


SAME_TABLE = {
    "clean": CLEAN,
    "no last line end": CLEAN.strip(),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "semicolons": "sep=;\narm;value\nA;1,5\nB;2\nA;3\n",
    "aligned": 'Sales in May\n arm  "the site" value \n A  "Bay 2"  1.5\n  B  x  2  \n\nA y 3',
    "an identical twin": "arm,value,Value\nA,1.5,1.5\nB,2,2\nA,3,3\n",
    "a long quoted cell": 'arm,value,page\nA,1.5,"' + "<p>a, b</p>\n" * 25_000 + '"\nB,2,\nA,3,\n',
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "case and spaces": ' ARM\u00a0, Value\nA , "1.5"\nB, 2\n a,3\n',
    "empty rows": "\narm,value\n\nA,1.5\n,\nB,2\n  \nA,3\n,,,\n",
    "rows end in a delimiter": "arm,value\nA,1.5,\nB,2,\nA,3,\n",
    "header ends in a delimiter": "arm,value,\nA,1.5\nB,2\nA,3\n",
    "titles": 'Report, "May\nvalue\n\n' + CLEAN,
    "joined files": "arm,value\nA,1.5\n\ufeffarm,value\nB,2\nA,3\n",
    "comments": "# made by x\narm,value\nA,1.5\n# a, b, c\nB,2\nA,3\n",
    "footer": CLEAN + "Downloaded on Monday\n",
    "padded footer": CLEAN + ",\nSource: the shop,\n",
    "total": CLEAN + "Grand Total,6.5\n",
    "total first": "arm,value\nTOTAL,6.5\nA,1.5\nB,2\nA,3\n",
    "short total": "id,arm,value\n1,A,1.5\n2,B,2\n3,A,3\nTotal,6.5\n",
    "total in another column": "id,arm,value\n1,A,1.5\n2,B,2\n3,A,3\nTotal: account,x,6.5\n",
    "subtotal": "id,arm,value\nx,A,1.5\nx,B,2\nx Total,,3.5\ny,A,3\n",
    "names with total": "id,arm,value\nTotal: recall,A,1.5\nx,B,2\nTotal Gym,A,3\n",
    "a column of total": "kind,arm,value\ntotal,A,1.5\ntotal,B,2\ntotal,A,3\n",
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_forms_of_one_table(read, form):
    assert rows(read(SAME_TABLE[form])) == [("A", 1.5), ("B", 2), ("A", 3)]


def test_ad_platform_export(read, path):
    table = read(
        'Ad report\r\n"May 1, 2026 - May 31, 2026"\r\nStatus\tTest\tImpr.\tCTR\r\n'
        'On\t007\t"25,881"\t9.20%\r\nOn\t7\t950\t --\r\n'
        'Total: Ads\t --\t"26,831"\t9%\r\nTotal: Account\t --\t"26,831"\t9%\r\n'.encode("utf-16"),
        ["test", "impr.", "ctr"],
    )
    assert table.labels("test")[1] == ("007", "7")
    assert_array_equal(table.numbers("impr.", whole=True), [25_881, 950])
    assert_array_equal(table.numbers("ctr"), [0.092, NAN])
    assert tuple(table.notes) == (
        f"{path}: left out 2 rows: titles above the header (lines 1, 2).",
        f"{path}: left out 2 rows: totals (lines 6, 7).",
    )


@pytest.mark.parametrize(
    ("cells", "whole", "expected"),
    [
        (["1,500", "2.25"], False, [1500, 2.25]),
        (["1,500", "2,25"], False, [1.5, 2.25]),
        (["1,500", "0,125"], False, [1.5, 0.125]),
        (["1.500", "0.125"], False, [1.5, 0.125]),
        (["1.500", "1.234,5"], False, [1500, 1234.5]),
        (["1,500", "1,000,000"], False, [1500, 10**6]),
        (["1.500", "2.125", "0"], False, [1.5, 2.125, 0]),
        (["25,881", "10,000", "3"], True, [25_881, 10_000, 3]),
        (["25.881", "3"], True, [25_881, 3]),
        (["3.0", "1e3", "2k", ""], True, [3, 1000, 2000, NAN]),
        (["9.20%", "0.07 %", "0"], False, [0.092, 0.0007, 0]),
        (["$1,234.50", "-$2", "($3.10)", "$ 4"], False, [1234.5, -2, -3.1, 4]),
        (["1\u202f234,50\u00a0€", "−2 €"], False, [1234.5, -2]),
        ([" $ -   ", "$-", " $(2.00)", "-", "$10.50"], False, [0, 0, -2, NAN, 10.5]),
        ([" -   € ", "2,50 €", "--"], False, [0, 2.5, NAN]),
        (["２５８７", "3"], True, [2587, 3]),
        (["9.2%", "0.051"], False, [0.092, 0.051]),
        (["Y", "n", "t", "F"], True, [1, 0, 1, 0]),
        (["--", "", "N/A", "NaN", "null", "1"], False, [NAN] * 5 + [1]),
        (["TRUE", "false", "Yes", "no", "1", "0"], True, [1, 0] * 3),
    ],
)
def test_the_whole_column_decides(read, cells, whole, expected):
    assert_array_equal(read(column(cells)).numbers("value", whole=whole), expected)


@pytest.mark.parametrize(
    ("cells", "whole", "delimiter", "cause"),
    [
        (["3", "1,500"], False, ",", "line 3: '1,500'.* ambiguous"),
        (["987", "1.500"], False, ",", "line 3.* ambiguous"),
        (["1.500"], False, ";", "ambiguous"),
        (["10.000", "20.000"], True, ",", "ambiguous"),
        (["10,000"], True, ";", "ambiguous"),
        (["1.500", "2,500"], True, ";", "ambiguous"),
        (["0,125", "1.5"], False, ";", "line 3.*line 2.*decimal mark"),
        (["$1", "€2"], False, ",", "currency"),
        (["9.2%", "5.1"], False, ",", "line 3.*percent"),
        (["3%", "1"], False, ",", "line 3.*percent"),
        (["0.4%", "0", "0.5"], False, ",", "line 4.*percent"),
        (["1", "2.5"], True, ",", "line 3.*not a whole number"),
        (["1", "1", "<10"], False, ",", "line 4: '<10' in column 'value' is not a number"),
        (["inf"], False, ",", "not a number"),
        (["1e999"], False, ",", "too large"),
    ],
)
def test_doubtful_columns_are_refused(read, cells, whole, delimiter, cause):
    with pytest.raises(InputError, match=cause):
        read(column(cells, delimiter)).numbers("value", whole=whole)


def test_assumptions_are_noted(read):
    table = read("arm,value\nGröße,1.500\n".encode("cp1252"))
    assert rows(table) == [("Größe", 1.5)]
    assert "Windows-1252" in table.notes[0]
    assert "decimal point" in table.notes[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("arm,value\n", "no rows"),
        ("Title\narm,valeu\nA,1\n", "no column 'value'. Did you mean 'valeu'.*arm, valeu"),
        ("arm,value,Value\nA,1,2\n", "both named"),
        ("arm,value\nA,1,5\nB,2\n", "line 2: this row has 3 cells"),
        ("arm,value,note\nA,1,\nB,2,5,\n", "line 3: this row has 4 cells"),
        ("arm,value\nA,1,\nB,2,5\n", "line 3: this row has 3 cells"),
        ("id,arm,value\n1,A,1\nB,2\n", "line 3: this row has 2 cells"),
        ("arm,value\nA,1\nB\nA,2\n", "line 3: this row has 1 cell"),
        ('arm,value\nA,1\n"B,2\nA,3\n', "line 3: a quoted value"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04 and so on", "workbook cannot be read"),
        (b"PAR1\x15 and so on", "Parquet file cannot be read"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
        ("\n<!DOCTYPE html>\n<html>".encode("utf-8-sig"), "a web page"),
        ("version https://git-lfs.example/spec/v1\noid sha256:4d7a\nsize 12\n", "Git LFS pointer"),
        ("arm  valeu\nA  1\n", "Did you mean 'valeu'"),
        ("site  arm  value\nNorth Bay  A  1\n", "line 2: this row has 4 cells"),
        (bytes(50), "not a text file"),
    ],
)
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_missing_file_lists_its_neighbours(read, path):
    read(CLEAN)
    with pytest.raises(InputError, match=r"no such file.*t\.csv"):
        read_table(path.with_name("u.csv"), ["arm"])


def test_the_size_limit_counts_unpacked_bytes(read, monkeypatch):
    monkeypatch.setattr(limits, "DATA_BYTES", 10_000)
    content = (CLEAN + "A,1\n" * 5_000).encode()
    for form in (content, gzip.compress(content), workbook([["arm", "value"]] * 100)):
        with pytest.raises(InputError, match="the limit for a data file"):
            read(form)


def test_labels_keep_and_place(read, path):
    table = read('arm,value\nB,1\n\n"two\nlines",2\n--,3\nNone,oops\n b ,5\n')
    codes, names = table.labels("ARM")
    assert (codes.tolist(), names) == ([0, 1, -1, 2, 0], ("B", "two\nlines", "None"))
    table.rows["code"] = codes
    table.keep(np.array([False, True, False, False, True]), "not wanted")
    assert rows(table) == [("two\nlines", 2), ("b", 5)]
    assert (len(table), table.rows["code"].tolist()) == (2, [1, 0])
    assert table.place(1) == f"{path}, line 8"
    table.keep(np.ones(2, bool), "none")
    assert table.notes[-1] == f"{path}: left out 3 rows: not wanted (lines 2, 6, 7)."


@pytest.mark.parametrize("quote", ["", '"'])
def test_lines_hold_across_blocks(read, path, monkeypatch, quote):
    monkeypatch.setattr(_text, "BLOCK_LENGTH", 100)
    lines = [f"{quote * (i > 900)}ä{i % 3}{quote * (i > 900)},{i}" for i in range(2, 2000)]
    lines[::7] = [""] * len(lines[::7])
    table = read("\r\n".join(["arm,value", *lines]))
    values = table.numbers("value", whole=True).astype(int)
    assert values.tolist() == [i for i in range(2, 2000) if (i - 2) % 7]
    assert all(table.place(row) == f"{path}, line {i}" for row, i in enumerate(values))
    assert table.labels("arm")[1] == ("ä0", "ä1", "ä2")


FILTERED = "id,new,value\n007,TRUE,1\n7,yes,2\n7.0,0,3\nTotal,1,4\n,1,5\n"


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"id": ["007"]}, [1]),
        ({"ID": ["7"]}, [2, 3]),
        ({"new": ["1"]}, [1, 2, 5]),
        ({"id": ["7", "007"], "new": ["no"]}, [3]),
        ({"id": ["total"]}, [4]),
        ({"id": [""]}, [5]),
    ],
)
def test_where(read, where, expected):
    assert read(FILTERED, ["value"], where).numbers("value").tolist() == expected


def test_exclude_leaves_out_what_any_of_its_columns_matches(path):
    path.write_text(FILTERED)
    table = read_table(path, ["value"], exclude={"id": ["007", "Total"], "new": ["no"]})
    assert table.numbers("value").tolist() == [2, 5]
    with pytest.raises(InputError, match=r"no row is left.*'id' is not '007'.*'new' is '1'"):
        read_table(path, ["value"], {"id": ["007"]}, {"new": ["1"]})


def test_where_that_matches_nothing(read):
    with pytest.raises(InputError, match=r"no row has '8' in column 'id'.*007, 7"):
        read(FILTERED, ["value"], {"id": ["7", "8"]})
    with pytest.raises(InputError, match=r"no row is left.*'id' is not '007'.*'new' is not 'no'"):
        read(FILTERED, ["value"], {"id": ["007"], "new": ["no"]})


def test_filtered_rows_still_show_the_decimal_mark(read):
    table = read("arm;value\nA;1,500\nB;2,5\nB;oops\n", where={"arm": ["a"]})
    assert rows(table) == [("A", 1.5)]


def test_workbook(read, path):
    data = [["Report"], [], ["Arm", "Value"], ["007", 1.234], [], [7, 25], ["Total", 26.234]]
    table = read(workbook([["Read me"]], data))
    assert rows(table) == [("007", 1.234), ("7", 25)]
    assert table.place(1) == f"{path}, row 6"


def rewritten(content, *replacements):
    """The workbook as another program would write its XML."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            part = source.read(name).replace(b"<v></v>", b"<v/>").replace(b"<v />", b"<v/>")
            for old, new in replacements:
                part = part.replace(old, new)
            target.writestr(name, part)
    return result.getvalue()


def test_a_formula_needs_its_saved_value(read):
    unsaved = workbook([["arm", "value"], ["A", 1], ["B", "=B2-1"]])
    zero = (b"<v/>", b"<v>0</v>")
    for content in (unsaved, rewritten(unsaved, zero)):
        with pytest.raises(InputError, match=r"row 3: .* 'value' is a formula with no saved value"):
            read(content)
    calculated = (b'fullCalcOnLoad="1"', b"")
    assert rows(read(rewritten(unsaved, zero, calculated))) == [("A", 1), ("B", 0)]
    assert rows(read(rewritten(unsaved, (b"<v/>", b"<v>4</v>")))) == [("A", 1), ("B", 4)]
    empty_text = rewritten(unsaved, (b'r="B3"', b'r="B3" t="str"'))
    assert_array_equal(read(empty_text).numbers("value"), [1, NAN])


def test_an_unsaved_formula_outside_the_data_does_no_harm(read):
    data = [["arm", "value", "x"], ["A", 1, "=B2"], ["B", 2, "=B3"], ["Total", "=SUM(B2:B3)"]]
    assert rows(read(workbook(data))) == [("A", 1), ("B", 2)]


def test_openpyxl_warns_of_nothing(read):
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    content = rewritten(workbook([["arm", "value"], ["A", 1]]), (b"</worksheet>", extension))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert rows(read(content)) == [("A", 1)]
        assert not caught
        list(openpyxl.load_workbook(io.BytesIO(content), read_only=True).worksheets[1].iter_rows())
        assert caught


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (SAME_TABLE["aligned"].replace("May", "May 2031"), ["arm", "the site", "value"]),
        ("link clicks\n3\n4\n", ["link clicks"]),
        ("Sales in May\nmade by us\n" + CLEAN, ["arm", "value"]),
    ],
)
def test_columns_are_listed_unasked(path, text, names):
    path.write_text(text)
    assert column_names(path) == names


FRAME = pd.DataFrame(
    {
        "arm": pd.Categorical(["a,b", 'say "x"', None, "007", "Total"]),
        "value": [1.234, 987.0, NAN, 2.5e-300, 5.0],
        "narrow": np.array([0.1, 1.125, 3, 4, 5], np.float32),
        "count": pd.array([1, None, 3, 4, 5], "Int64"),
        "flag": [True, False, True, True, True],
        "text": ["1,5", None, 2, "--", "1"],
    },
    index=pd.Index(list("vwxyz"), name="id"),
)


def test_a_frame_and_its_csv_read_alike(read):
    names = ["id", *FRAME.columns]
    for table in (read_table(FRAME, names), read(frame_csv(FRAME, names), names)):
        assert table.labels("arm")[1] == ("a,b", 'say "x"', "007")
        assert table.labels("id")[1] == tuple("vwxy")
        assert_array_equal(table.numbers("value"), FRAME["value"][:4])
        assert_array_equal(table.numbers("narrow"), [0.1, 1.125, 3, 4])
        assert_array_equal(table.numbers("count", whole=True), [1, NAN, 3, 4])
        assert_array_equal(table.numbers("flag"), [1, 0, 1, 1])
        assert_array_equal(table.numbers("text"), [1.5, NAN, 2, NAN])


def test_arrow_and_big_endian_columns_read_and_copy_as_plain_ones():
    plain = FRAME.drop(columns="text").reset_index()
    arrow = pa.Table.from_pandas(plain).to_pandas(types_mapper=pd.ArrowDtype)
    swapped = plain.astype({"value": ">f8", "narrow": ">f4"})
    for frame, names in itertools.product((arrow, swapped), (list(plain), ["arm", "value"])):
        assert_array_equal(read_table(frame, names).numbers("value"), FRAME["value"][:4])
        assert frame_csv(frame, names) == frame_csv(plain, names)


def test_parquet(read):
    table = read(FRAME.drop(columns="text").to_parquet(), ["value", "count"], {"flag": ["yes"]})
    assert_array_equal(table.numbers("value"), [1.234, NAN, 2.5e-300])
    assert_array_equal(table.numbers("count"), [1, 3, 4])


def test_odd_parquet_columns_cause_no_refusal(read):
    odd = {
        "time": pa.array([1, None], pa.time64("ns")),
        "date": pa.array([2**30, None], pa.date32()),
        "stamp": pa.array([2**60, None], pa.timestamp("ms", "UTC")),
        "nested": pa.array([[1], None], pa.list_(pa.time64("ns"))),
    }
    content = io.BytesIO()
    pq.write_table(pa.table({"arm": ["A", "B"], "value": [1.5, 2], **odd}), content)
    assert rows(read(content.getvalue())) == [("A", 1.5), ("B", 2)]
    for name in odd:
        assert read(content.getvalue(), [name]).labels(name)[0].tolist() == [0, -1]


def test_a_far_future_date_in_a_frame_causes_no_refusal():
    dates = np.array(["30000-01-01", "NaT"], "datetime64[s]")
    frame = pd.DataFrame({"arm": ["A", "B"], "value": [1.5, 2], "until": dates})
    assert rows(read_table(frame, ["arm", "value"])) == [("A", 1.5), ("B", 2)]


def test_a_stated_encoding_yields_only_to_a_byte_order_mark(path):
    for encoding in ("cp1251", "utf-8-sig", "utf-16"):
        path.write_bytes("arm,value\nКонтроль,1\n".encode(encoding))
        assert rows(read_table(path, ["arm", "value"], encoding="cp1251")) == [("Контроль", 1)]


def test_a_sheet_by_its_name(path):
    path.write_bytes(workbook([["arm", "value"], ["A", 1]], [["arm", "value"], ["B", 2]]))
    assert rows(read_table(path, ["arm", "value"], sheet="sheet2")) == [("B", 2)]
    with pytest.raises(InputError, match=r"no sheet 'May'.*Sheet1, Sheet2"):
        read_table(path, ["arm"], sheet="May")
    path.write_text(CLEAN)
    with pytest.raises(InputError, match="Remove sheet"):
        read_table(path, ["arm"], sheet="May")


def test_missing_extras_are_named(read, monkeypatch):
    contents = {"xlsx": workbook([["arm"]]), "parquet": FRAME[["value"]].to_parquet()}
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    for extra, content in contents.items():
        with pytest.raises(InputError, match=rf"extra \[{extra}\]"):
            read(content)


@seeded
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5),
    st.sampled_from([1, 2, 4]),
    st.sampled_from([(".", ""), (".", ","), (",", "."), (",", "\u00a0"), (",", "")]),
    st.sampled_from(["{}", "{}%", "{} €", "EUR {}"]),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_a_written_column_reads_back(read, digits, places, marks, form, delimiter, encoding):
    numbers = [Decimal(number).scaleb(-places) for number in digits]
    style = {ord("."): marks[0], ord(","): marks[1]}
    cells = [form.format(f"{number:,f}".translate(style)) for number in numbers]
    values = read(column(cells, delimiter).encode(encoding)).numbers("value")
    assert values.tolist() == [float(n / 100 if "%" in form else n) for n in numbers]


@seeded
@given(st.lists(st.floats(-1e100, 1e100) | st.integers(-9999, 9999).map(lambda n: n / 1000)))
def test_floats_survive_a_frame_and_its_csv(read, values):
    frame = pd.DataFrame({"arm": "A", "value": [1.125, *values]})
    for table in (read_table(frame, ["arm", "value"]), read(frame_csv(frame, ["arm", "value"]))):
        assert table.numbers("value").tolist() == [1.125, *values]


@seeded
@given(st.lists(st.sampled_from([*'a01.,,;"\n\n\r %$-#e(é', "Total", "000", "\nA,", "arm,value"])))
def test_anything_gives_a_table_or_an_input_error(read, pieces):
    with suppress(InputError):
        table = read("arm,value\n" + "".join(pieces))
        assert len(table.labels("arm")[0]) == len(table.numbers("value")) == len(table)
        table.numbers("value", whole=True)


def test_a_percentage_in_a_workbook_keeps_its_sign(read):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["CTR (%)"])
    for row, rate in enumerate([0.004, 0.01234, 1e-7, 0], 2):
        book.active.cell(row, 1, rate).number_format = "0.00%"
    book.save(content)
    (rates,) = read(content.getvalue(), ["ctr (%)"]).rates(["ctr (%)"]).values()
    assert_array_equal(rates, [0.004, 0.01234, 1e-7, 0])


def test_a_full_row_left_out_for_one_word_is_pointed_out(read):
    table = read("arm,plan,value\nA,Basic,1\nA,Total,2\nB,Basic,3\nB,Plus,4\n")
    assert "line 3: this row counts as a total only because it says 'total'" in table.notes[-1]
