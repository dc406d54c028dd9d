"""One small panel, saved as text in the ways that people save it, reads back equal."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = pd.DataFrame(
    {
        "firm": ["001", "001", "03", "03", "2"],
        "year": [2001, 2002, 2001, 2003, 2002],
        "name": ["Müller", "Müller", "Muñoz, S.A.", "Muñoz, S.A.", "O'Neil"],
        "sales": [1234.5, np.nan, -1987654.25, 0.125, 14.0],
        "staff": [1200, 13, 87, 90, 15],
    }
).set_index(["firm", "year"])
CSV = CLEAN.to_csv(lineterminator="\n")
SEMICOLONS = CLEAN.to_csv(sep=";", decimal=",", lineterminator="\n")


def read(content, time="year", **options):
    content = content.encode() if isinstance(content, str) else content
    return pt.read_panel(io.BytesIO(content), "firm", time, **options)


def column(*cells, sep=";", **options):
    rows = [f'1{sep}{2001 + at}{sep}"{cell}"' for at, cell in enumerate(cells)]
    return read("\n".join([sep.join(["firm", "year", "x"]), *rows]), **options)["x"]


def times(*cells, **options):
    rows = [f'1;"{cell}";{at}' for at, cell in enumerate(cells)]
    return [str(time)[:10] for time in read("\n".join(["firm;year;x", *rows]), **options).index.levels[1]]


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


SAVED = {
    "clean": CSV,
    "tabs": CLEAN.to_csv(sep="\t"),
    "bars": CLEAN.to_csv(sep="|"),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(**{"a.csv": CSV, "__MACOSX/._a.csv": "x"}),
    **{name: CSV.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    "separate accents": CSV.replace("ü", "u\u0308"),
    "Windows line ends": CSV.replace("\n", "\r\n") + "\x1a",
    "Mac line ends": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1234,", "1.234,")
    .replace("1987654", "1.987.654")
    .replace("1200", "1.200"),
    "thousands spaces": SEMICOLONS.replace("1234,", "1\u202f234,").replace("1200", "1\xa0200"),
    "thousands commas": CSV.replace("1234.5", '"1,234.5"').replace("1200", '"1,200"'),
    "Swiss": CSV.replace("1234.5", "1’234.5").replace("1200", "1'200"),
    "quoted decimal commas": CLEAN.to_csv(decimal=","),
    "sep line": "sep=;\n" + SEMICOLONS,
    "titles": '"Accounts by firm and year\nSource:,firm,year\n\n,,,,\n' + CSV,
    "empty rows": CSV.replace("\n03,", "\n\n,,,,\n  \n03,") + ",,,,\n\n",
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},\n" for line in CSV.splitlines()),
    "separators after the data": CSV.replace("\n", ",\n").replace("staff,", "staff"),
    "header case and spaces": CSV.replace("firm,year,name", ' FIRM\xa0,"Year\n", name '),
    "spaces": SEMICOLONS.replace(";", " ; "),
    "all quoted": CLEAN.to_csv(quoting=1),
    "years as floats": CSV.replace(",2001,", ",2001.0,"),
    "years with thousands": CSV.replace(",2001,", ',"2,001",')
    .replace(",2002,", ',"2,002",')
    .replace(",2003,", ',"2,003",'),
    "protected zeros": CSV.replace("\n001,", '\n="001",'),
    "row numbers": CLEAN.reset_index().to_csv(),
    "R row names": CLEAN.reset_index().to_csv(index_label=False),
    "R write.table": CLEAN.reset_index()
    .rename(lambda at: at + 1)
    .to_csv(sep=" ", index_label=False, na_rep="NA"),
    "joined files": CLEAN[:2].to_csv() + CLEAN[2:].to_csv(),
    "a space before quotes": CSV.replace(',"', ', "'),
    **{
        f"missing {mark}": CLEAN.to_csv(na_rep=mark)
        for mark in [".", ".b", "NA", "n.a.", "#N/A", "#DIV/0!", "None"]
    },
}


@pytest.mark.parametrize("way", SAVED)
def test_reads_back_equal(way):
    assert_frame_equal(read(SAVED[way]), CLEAN, check_exact=True)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CSV.encode("cp1252"), "cp1252, as in 'Müller'"),
        (CSV.encode().replace("ü".encode(), b"\xfc", 1), "cp1252, as in 'Müller'"),
        (CSV + "Total,,,-1986405.6,1405\n", "left out .1.: 'Total"),
        (CSV + "\nSource: annual reports, 2004 edition\nIn euros.", "left out .2."),
        (CSV.replace("staff\n", "staff\n,,,EUR,heads\n"), "'EUR heads'"),
        (CLEAN.to_csv(na_rep="-"), "for zero"),
    ],
)
def test_guesses_and_dropped_rows_are_reported(content, words):
    with pytest.warns(pt.PanelWarning, match=words):
        assert_frame_equal(read(content), CLEAN)


def test_other_code_pages_are_named_by_the_user():
    content = "firm,year,x\n삼성전자,2001,1\n".encode("cp949")
    with pytest.raises(pt.PanelError, match="encoding="):
        read(content)
    assert read(content, encoding="cp949").index[0] == ("삼성전자", 2001)


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("(1,234.50)", -1234.5),
        ("$ (12.5)", -12.5),
        ("-$1,234,567", -1234567),
        ("1.234,5 €", 1234.5),
        ("12.5-", -12.5),
        ("−3.5", -3.5),
        ("12.3%", 0.123),
        ("(2.5%)", -0.025),
        ("1,5E-03", 0.0015),
        ("-.5", -0.5),
        ("0,125", 0.125),
        ("12,34,567.5", 1234567.5),
        ("１２.５", 12.5),
        ("-Inf", -np.inf),
    ],
)
def test_spellings_of_a_number(cell, number):
    assert column(cell).iloc[0] == number


@pytest.mark.parametrize(("cell", "sep"), [("1,234", ","), ("1,234", ";"), ("1.234", ";"), ("1.000", "\t")])
def test_an_ambiguous_number_needs_decimal(cell, sep):
    with pytest.raises(pt.PanelError, match="column 'x'.*decimal="):
        column("7", cell, sep=sep)
    assert column(cell, sep=sep, decimal=cell[1]).iloc[0] < 2
    assert column(cell, sep=sep, decimal=".,".replace(cell[1], "")).iloc[0] >= 1000


def test_a_point_in_a_comma_separated_file_is_decimal():
    assert column("1.234", sep=",").iloc[0] == 1.234


@pytest.mark.parametrize(
    "cells", [("1.5", "about 2"), ("1.5", "2,5"), ("5%", "0.05"), ("$5", "€5"), ("1", "2²")]
)
def test_a_column_that_is_not_all_numbers_stays_text_and_says_so(cells):
    with pytest.warns(pt.PanelWarning, match="left as text"):
        assert column(*cells).tolist() == list(cells)


def test_codes_stay_text_and_marks_can_be_added():
    assert column("0100", "2000").tolist() == ["0100", "2000"]
    assert column("12345678901234567", "").iloc[0] == "12345678901234567"
    assert column("19588000000000000", "", "5").iloc[0] == 1.9588e16
    assert column("10.10", "10.1", text="X").tolist() == ["10.10", "10.1"]
    assert column("1", "-999", "n.r.", missing=[-999, "n.r."]).isna().tolist() == [False, True, True]
    assert column("None", "Some", "NA").isna().tolist() == [False, False, True]
    assert column("TRUE", "false", "NA").tolist() == [True, False, pd.NA]
    assert column("2001q3", ".").tolist() == [pd.Period("2001Q3"), pd.NaT]
    with pytest.warns(pt.PanelWarning, match="NA was kept"):
        assert column("ZA", "NA").tolist() == ["ZA", "NA"]
    assert column("NY", "NA", missing="NA").isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12", "1e+05", "3.0"], [3, 12, 100000]),
        (["ZA", "NA"], ["NA", "ZA"]),
        (["12E3", "1.10", "1.1"], ["1.1", "1.10", "12E3"]),
        (["12345678901234567", "12345678901234568"], [12345678901234567, 12345678901234568]),
    ],
)
def test_identifiers_lose_nothing(cells, expected):
    assert (
        read("firm,year\n" + "".join(f"{cell},2001\n" for cell in cells)).index.levels[0].tolist() == expected
    )


QUARTERS = ["2001Q4", "2002Q1"], [
    "2001Q4|2002Q1", "2001q4|2002q1", "2001 Q4|2002 Q1", "2001-Q4|2002-Q1", "Q4 2001|Q1 2002", "4Q01|1Q02",
    "2001.75|2002", "20014|20021",
]  # fmt: skip
MONTHS = ["2001-07", "2001-12"], [
    "2001m7|2001m12", "2001M07|2001M12", "2001-07|2001-12", "7/2001|12/2001", "Jul-01|Dec-01", "200107|200112",
    "July 2001|December 2001", "2001.07|2001.12", "2001.5|2001.917", "JUL2001|DEC2001",
]  # fmt: skip
DATES = ["2001-03-31", "2001-04-30"], [
    "2001-03-31|2001-04-30", "2001/3/31|2001/4/30", "31/03/2001|30/04/2001", "3/31/2001|4/30/2001",
    "31.03.01|30.04.01", "31mar2001|30apr2001", "31-Mar-01|30-Apr-01", "March 31, 2001|April 30, 2001",
    "20010331|20010430", "3/31/2001 12:00:00 AM|4/30/2001 0:00", "2001-03-31T00:00:00Z|2001-04-30T00:00:00+02:00",
]  # fmt: skip
YEARS = ["2001", "2002"], ["FY2001|FY2002", "2001/02|2002/03", "2001-02|2002-03", "2001-2002|2002-2003"]
HALVES = ["83", "84"], ["2001h2|2002h1"]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [(typed, expected) for expected, ways in (QUARTERS, MONTHS, DATES, YEARS, HALVES) for typed in ways],
)
def test_spellings_of_a_period(typed, expected):
    assert times(*typed.split("|")) == expected


@pytest.mark.parametrize(
    ("cells", "argument", "expected"),
    [
        (["03/04/2001"], {"dayfirst": True}, ["2001-04-03"]),
        (["01/01/2001", "04/01/2001"], {"dayfirst": False}, ["2001-01-01", "2001-04-01"]),
        (["13-12-31", "14-12-31"], {"date_format": "%y-%m-%d"}, ["2013-12-31", "2014-12-31"]),
        (["2001:4", "2002:1"], {"frequency": "Q"}, ["2001Q4", "2002Q1"]),
        (["200104", "200201"], {"frequency": "M"}, ["2001-04", "2002-01"]),
    ],
)
def test_an_ambiguous_period_needs_an_argument(cells, argument, expected):
    with pytest.raises(pt.PanelError, match=f"column 'year'.*{next(iter(argument))}="):
        times(*cells)
    assert times(*cells, **argument) == expected


def test_fiscal_year_ends_and_day_numbers():
    content = "firm,year,x\n1,2001-03-31,1\n1,2002-03-31,2\n2,2001-12-31,3\n2,2002-12-31,4\n"
    with pytest.warns(pt.PanelWarning, match='frequency="Y"'):
        read(content)
    assert read(content, frequency="Y").index.tolist() == [(1, 2001), (1, 2002), (2, 2001), (2, 2002)]
    with pytest.warns(pt.PanelWarning, match="day numbers"):
        assert times(37256, 37621) == ["2001-12-31", "2002-12-31"]


def test_quotes_as_r_escapes_them_and_identifiers_with_thousands():
    assert read('"firm" "year" "x"\n"4" 1 2001 "a \\"b\\" c"\n')["x"].to_dict() == {(1, 2001): 'a "b" c'}
    assert read("firm;year;x\n1.500;2.000;1,5\n")["x"].to_dict() == {(1500, 2000): 1.5}


def test_year_and_quarter_in_two_columns():
    data = read("firm,year,quarter,x\n1,2001,4,1\n1,2002,1,3\n", ["year", "quarter"])
    assert pt.prepare.diff(data, "x").loc[1, "2002Q1"] == 2


@pytest.mark.parametrize(
    ("header", "wide"),
    [
        ("sales2001,sales2002,k2001,k2002", True),
        ("Sales_2001,sales_2002,k (2001),k (2002)", ["sales", "k"]),
        ("2001 sales,2002 sales,k.2001,k.2002", True),
    ],
)
def test_wide_files(header, wide):
    got = read(f"Firm,size1999,{header}\na,7,1.5,2,3,4\nb,8,,5,.,6\n", wide=wide)
    expected = read("firm,year,size1999,sales,k\na,2001,7,1.5,3\na,2002,7,2,4\nb,2002,8,5,6.0\n")
    assert_frame_equal(got, expected)


def test_wide_files_with_bare_periods():
    assert read("firm,2001Q4,2002Q1\na,1,2\n", wide="gdp")["gdp"].loc["a", "2002Q1"] == 2
    assert read("firm,y1,y2\na,1,2\n", wide="y")["y"].to_dict() == {("a", 1): 1, ("a", 2): 2}


def long_file(last_line, sep=","):
    """More rows than are sampled, then a surprise."""
    lines = ["firm,year,x,code", *(f"{firm},2001,5,7" for firm in range(1, 6000))]
    return "\n".join(lines).replace(",", sep) + f"\n{last_line}\n"


def test_surprises_below_the_sample():
    with pytest.warns(pt.PanelWarning, match="leading zeros"):
        assert {"7", "007"} <= set(read(long_file("007,2001,5,7")).index.levels[0])
    assert read(long_file("9999,2001,5,07"))["code"].iloc[-1] == "07"
    assert read(long_file('9999,2001,"1,234.5",7'))["x"].iloc[-1] == 1234.5
    assert read(long_file("9999;2001;1,5;7", ";"))["x"].iloc[-1] == 1.5
    assert read(long_file("9999,2001,5,12345678901234567"))["code"].iloc[-1] == 12345678901234567
    assert read(long_file("9999;2001;5;1.000", ";").replace(";5;", ";5,5;"))["code"].iloc[-1] == 1000
    assert read(long_file(' "A",2001,5,7').replace(",5,", ",5.0000000000,")).index[-1] == ("A", 2001)
    with pytest.raises(pt.PanelError, match="decimal="):
        read(long_file("9999;2001;1.000;7", ";"))
    with pytest.raises(pt.PanelError, match="Line 6,001 has 5 fields"):
        read(long_file("9999,2001,1,234,7"))
    with pytest.warns(pt.PanelWarning, match="line 6,001 has 3"):
        read(long_file("9999,2001,57"))


def test_a_file_large_enough_to_be_mapped_and_parsed_in_pieces(tmp_path):
    note, path = "é" * 40, tmp_path / "large.csv"
    names = [*(f"F{firm}" for firm in range(40_000)), *(f"{firm:07}" for firm in range(150_000))]
    content = "firm,year,note\r\n" + "".join(f"{name},2001,{note}\r\n" for name in names)
    path.write_bytes(content.encode("utf-8-sig"))
    data = pt.read_panel(path, "firm", "year")
    assert data.index.get_level_values(0).tolist() == names and set(data["note"]) == {note}


def test_rows_without_a_key_are_refused_or_counted():
    content = "firm,year,x\n1,2001,5\nNA,2002,6\n2,2001,7\n2,,8\n"
    with pytest.raises(pt.PanelError, match="2 of the rows.*missing_keys"):
        read(content)
    with pytest.warns(pt.PanelWarning, match="2 of the rows"):
        assert read(content, missing_keys="drop")["x"].to_dict() == {(1, 2001): 5, (2, 2001): 7}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        ("firm,year,x\n", "no rows"),
        (CSV[:-9], "truncated"),
        (CSV[: CSV.rindex("2,2002") + 1], "truncated"),
        (CSV[: CSV.index("S.A.")], "truncated"),
        (gzip.compress(CSV.encode())[:-12], "truncated"),
        (CSV.encode("utf-16")[:-1], "truncated"),
        (zipped(a=CSV, b=CSV), "2 files"),
        (bytes(range(256)), "binary"),
        (b"%PDF-1.4\n", "PDF"),
        ("<!DOCTYPE html><html>", "web page"),
        ('[{"firm": 1, "year": 2}]', "JSON"),
        ("Dear all,\nthe firm had a good year\nand so did we.\nBest\n", "not a table"),
        ("frim,year,x\n1,2001,5\n", "Did you mean 'frim'"),
        ("firm,x2001,x2002\n1,2,3\n", "wide=True"),
        ("firm,year,x\n1,2001,1,234\n2,2001,5,678\n".replace("\n2", "\n1"), "Line 2 has 4 fields"),
        ('firm,year,x\n1,2001,"a\n2,2001,b\n3,2001,c"\n', "quotation mark"),
        ("firm,year,x\n1,2001,5\n1,2001,6\n", "firm 1, year 2001"),
        ("firm,year,x\n1,2001,5\n1,2001Q2,6\n", "mixes kinds"),
        ("firm,year,x\n1,2001,5\n1,soon,6\n", "'soon'"),
        ("firm,year,x\n1.23457E+11,2001,5\n", "rounded"),
    ],
    # An archive holds the time, and parallel workers must agree on the tests' names.
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_a_bad_file_gets_a_clear_error(content, words):
    with pytest.raises(pt.PanelError, match=words):
        read(content)


def test_paths_and_arguments(tmp_path):
    path = tmp_path / "really text.xls"
    path.write_text(CSV, encoding="utf-8")
    assert_frame_equal(pt.read_panel(path, entity="firm", time="year"), CLEAN)
    with pytest.raises(pt.PanelError, match="really text.xls: Name the columns.*'sales'"):
        pt.read_panel(path)
    with pytest.raises(pt.PanelError, match="Cannot open"):
        pt.read_panel(tmp_path / "absent.csv", "firm", "year")
    for name, value in {"encoding": "klingon", "sep": ";;", "decimal": ";", "frequency": "weekly"}.items():
        with pytest.raises(pt.PanelError, match=name):
            read(CSV, **{name: value})
