"""Made-up files in the layouts of real exports: several rows for a period, wide headers, stored keys."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("error")
nan = np.nan

ACCOUNTS = """gvkey,datadate,fyear,at,indfmt,conm
000123,20011231,2001,1.5,INDL,"A, Inc."
000123,20011231,2001,1.7,FS,"A, Inc."
000123,20021231,2002,2.5,INDL,"A, Inc."
004567,20020630,2002,3.5,INDL,B
"""
DATABANK = """Country Name,Country Code,Series Name,Series Code,1990 [YR1990],1991 [YR1991]
Aland,AAA,Output,Y.1,1.5,2.5
Aland,AAA,People,P.1,10,..
Beland,BBB,Output,Y.1,..,4.5
Beland,BBB,People,P.1,30,40
"""
MEASURES = """area,measure,unit,period,obs,flag
AAA,GDP,USD,2019-Q4,1.5,
AAA,GDP,EUR,2019-Q4,9.5,
AAA,GDP,USD,2020-Q1,2.5,E
AAA,INV,USD,2020-Q1,0.5,
BBB,INV,USD,2019-Q4,0.75,
"""
FLAT = pd.DataFrame(
    {"firm": [1, 1, 2], "year": [2000, 2005, 2000], "x": [1.5, 2.5, 3.5], "z": ["a", "b", "a"]}
)


def read(content, *keys, **options):
    return pt.read_panel(
        io.BytesIO(content.encode() if isinstance(content, str) else content), *keys, **options
    )


def saved(frame, method, **options):
    file = io.BytesIO()
    getattr(frame, method)(file, **options)
    return file.getvalue()


def in_format(frame, kind, tmp_path):
    pytest.importorskip({"parquet": "pyarrow", "excel": "openpyxl", "sav": "pyreadstat"}.get(kind, "pandas"))
    if kind == "sav":
        pytest.importorskip("pyreadstat").write_sav(frame, str(tmp_path / "f.sav"))
        return (tmp_path / "f.sav").read_bytes()
    return saved(frame, f"to_{kind}", **{"write_index" if kind == "stata" else "index": False})


@pytest.mark.parametrize("kind", ["csv", "stata", "parquet", "excel", "sav"])
def test_where_and_columns_in_every_format(kind, tmp_path):
    data = read(
        in_format(FLAT, kind, tmp_path), "firm", "year", where={"Z": "a", "year": [2000]}, columns="X"
    )
    assert list(data) == ["x"] and data["x"].tolist() == [1.5, 3.5]


@pytest.mark.parametrize(
    ("where", "assets"),
    [
        ({"INDFMT": "INDL"}, [1.5, 2.5, 3.5]),
        ({"gvkey": 4567}, [3.5]),
        ({"gvkey": "004567"}, [3.5]),
        ({"at": [1.7, "2.5"]}, [1.7, 2.5]),
        ({"fyear": range(2002, 2003), "conm": "A, Inc."}, [2.5]),
    ],
)
def test_where_matches_text_as_typed_and_numbers_by_value(where, assets):
    assert read(ACCOUNTS, "gvkey", "fyear", where=where)["at"].tolist() == assets


def test_where_acts_first_and_reports_what_it_did_not_find():
    assert len(read(ACCOUNTS + "000123,,,9,FS,A\n", "gvkey", "fyear", where={"indfmt": "INDL"})) == 3
    with pytest.warns(pt.PanelWarning, match="No row has 'ISSUE'"):
        read(ACCOUNTS, "gvkey", "fyear", where={"indfmt": ["FS", "ISSUE"]})
    typed = FLAT.assign(
        x=np.float32([0.1, 0.2, 0.1]), day=pd.to_datetime(["2001-03-31"] * 2 + ["2002-03-31"])
    )
    for day in ("2001-03-31", datetime.date(2001, 3, 31)):
        assert len(read(saved(typed, "to_stata"), "firm", "year", where={"x": 0.1, "day": day})) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"differ in 'indfmt' \('INDL', 'FS'\), and in 'at'.*where=.*variable="),
        ({"where": {"indfmt": "indl"}}, "It has 'INDL', 'FS'"),
        ({"where": {"gvkey": "123"}}, "It has '000123'"),
        ({"where": {"indfmt": "FS", "fyear": 2002}}, "earlier conditions"),
        ({"where": {"indfm": "FS"}}, "Did you mean 'indfmt'"),
        ({"where": "indfmt == 'FS'"}, "takes a dict"),
        ({"where": {"indfmt": []}}, "list of values"),
        ({"columns": ["att"]}, "Did you mean 'at'"),
        ({"variable": "indfmt"}, "value="),
        ({"value": "at"}, "variable="),
        ({"variable": "fyear", "value": "at"}, "different columns"),
        ({"variable": "conm", "value": "at"}, "gvkey and fyear and conm.*'indfmt'"),
        ({"variable": "indfmt", "wide": True}, "value= instead"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(pt.PanelError, match=message):
        read(ACCOUNTS, "gvkey", "fyear", **options)


def test_columns_keep_the_checks_of_the_lines():
    rows = "".join(f"1,{year},5,a\n" for year in range(1000, 2000))
    assert read(f"firm,year,x,z\n{rows}1,2000,07,a\n", "firm", "year", columns="x")["x"].iloc[-1] == "07"
    with pytest.raises(pt.PanelError, match="Line 1,002 has 5 fields"):
        read(f"firm,year,x,z\n{rows}1,2000,1,5,a\n1,2001,1\n", "firm", "year", columns="x")
    wide = read("firm,a2001,a2002,b2001,b2002,c\n1,1,2,3,4,5\n", "firm", "year", wide=True, columns="b")
    assert list(wide) == ["b"] and wide["b"].tolist() == [3, 4]


def test_a_row_for_each_series_of_a_wide_file():
    data = read(DATABANK, "Country Code", "year", wide=True, variable="series code")
    assert list(data) == ["Country Name", "Y.1", "P.1"]
    assert_array_equal(data.sort_index()[["Y.1", "P.1"]].T, [[1.5, 2.5, nan, 4.5], [10, nan, 30, 40]])
    with pytest.raises(pt.PanelError, match="differ in 'Series Name'.*variable="):
        read(DATABANK, "Country Code", "year", wide=True)


def test_a_row_for_each_measure_of_a_long_file():
    data = read(MEASURES, "area", "period", variable="measure", value="obs", where={"unit": "USD"})
    assert list(data) == ["unit", "GDP", "INV"]
    assert_array_equal(data[["GDP", "INV"]].T, [[1.5, 2.5, nan], [nan, 0.5, 0.75]])


def test_spreading_agrees_with_a_pivot():
    index = pd.MultiIndex.from_product(
        [range(9), range(2000, 2005), list("abc")], names=["firm", "year", "v"]
    )
    long = pd.DataFrame({"x": np.arange(len(index)) / 8 + 0.5}, index).sample(frac=0.7, random_state=0)
    expected = long["x"].unstack("v").rename_axis(columns=None)
    for content, options in [(long, {"value": "x"}), (long["x"].unstack("year"), {"wide": True})]:
        data = read(content.to_csv(), "firm", "year", variable="v", **options)
        assert_frame_equal(data.sort_index()[list("abc")], expected)


@pytest.mark.parametrize("time", ["TIME_PERIOD", "time"])
def test_eurostat(time):
    content = f"freq,unit,geo\\{time}\t2019 \t2020 \r\nA,PC,AA\t1.500 \t12.300 p\r\n"
    content += "A,PC,BB\t: c\t4.500 ep\r\nA,N,AA\t: \t7 \r\n"
    with pytest.warns(pt.PanelWarning, match="dropped from 3 of"):
        data = read(content, "geo", "year", wide=True, variable="unit")
    assert list(data.index) == [("AA", 2019), ("AA", 2020), ("BB", 2020)]
    assert_array_equal(data[["PC", "N"]].T, [[1.5, 12.3, 4.5], [nan, 7, nan]])


def test_two_columns_make_the_entity_and_five_years_a_period():
    long = "from,to,year,x\nA,B,1990,1\nA,B,1995,2\nB,A,1995,3\n"
    for content, wide in [(long, False), ("from,to,x1990,x1995\nA,B,1,2\nB,A,,3\n", True)]:
        data = read(content, ["from", "to"], "year", step=5, wide=wide)
        assert data.index.names == ["from_to", "year"] and data["to"].tolist() == ["B", "B", "A"]
        assert_array_equal(pt.prepare.lag(data, "x"), [nan, 1, nan])
        assert_array_equal(pt.prepare.lag(data, "x", entity=["from", "to"]), [nan, 1, nan])
    with pytest.raises(pt.PanelError, match="whole steps"):
        read(long, ["from", "to"], "year", step=2)
    pytest.importorskip("pyarrow")
    assert read(saved(data, "to_parquet"), columns="x").attrs["step"] == {"year": 5}


@pytest.mark.parametrize(
    ("headers", "variables", "first"),
    [
        ("3/31/2001;6/30/2001", ["value"], "2001-03-31"),
        ("X3.31.2001;X6.30.2001", ["value"], "2001-03-31"),
        ("sales Nov 2001;sales Jan 2002", ["sales"], "2001-11"),
        ("salesNov2001;salesJan2002", ["sales"], "2001-11"),
        ("Nov-01;Jan-02", ["value"], "2001-11"),
        ("sales 31dec2001;sales 31dec2002", ["sales"], "2001-12-31"),
        ("x200111;x200112", ["x"], "2001-11"),
        ("atq2001;atq2002", ["atq"], "2001"),
        ("salesq1_2001;salesq2_2001", ["sales"], "2001Q1"),
        ("2001-S1;2001-S2", ["value"], "82"),
        ("2001/02;2002/03", ["value"], "2001"),
        ("YR1990;FY1991", ["value"], "1990"),
        ("sales FY1990;sales FY1991", ["sales"], "1990"),
        ("Sales 2015 th EUR;Sales 2016 th EUR", ["Sales th EUR"], "2015"),
        ("Sales 2015 1000 EUR;Sales 2016 1000 EUR", ["Sales 1000 EUR"], "2015"),
        ("Sales (2015) net;Sales (2016) net", ["Sales net"], "2015"),
        ("GDP (2010 USD) 2015;GDP (2010 USD) 2016", ["GDP (2010 USD)"], "2015"),
        ("s_2015_eur;s_2016_eur", ["s_eur"], "2015"),
        ("x1.2001;x1.2002", ["x1"], "2001"),
        ("top-10-2001;top-10-2002", ["top-10"], "2001"),
        ("s_11-2001;s_12-2001", ["s"], "2001-11"),
        ("2001 5 year mean;2002 5 year mean", ["5 year mean"], "2001"),
        ("x12001;x12002", ["x1"], "2001"),
        ("x2001;x2002;mar2001;mar2002;t1_2001;t1_2002;dec10", ["dec10", "x", "mar", "t1"], "2001"),
    ],
)
def test_the_longest_period_in_a_header_wins(headers, variables, first):
    data = read(f"firm;{headers}\na{';1' * len(headers.split(';'))}\n", "firm", "t", wide=True)
    assert list(data) == variables and len(data) == 2 and str(data.index[0][1]).startswith(first)


def test_a_date_beside_plain_years_is_never_a_variable():
    with pytest.raises(pt.PanelError, match="mixes kinds"):
        read("firm,3/31/2001,3/31/2002,x2001,x2002\na,1,2,3,4\n", "firm", "t", wide=True)


@pytest.mark.parametrize("mark", ["YR", "Y"])
def test_marked_years_take_a_name(mark):
    assert read(f"c,{mark}1990,{mark}1991\nA,1.5,2.5\n", "c", "year", wide="g")["g"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("firm;t;nace;staff\n1;2001;28.11;1.200\n1;2002;28.11;950\n", "'staff', '1.200' was read as 1.2"),
        (
            "firm;t;nace;staff\n" + "".join(f"1;{t};28.11;5\n" for t in range(900)) + "2;1;1.5;1.200\n",
            "'staff'",
        ),
        ("firm\tt\tcode\tstaff\n1\t2001\t28,11\t1,200\n", "'staff'"),
        ("firm,t,x\n1004,2001,1\n001004,2002,2\n", "'1004', '001004'"),
        ("firm,t,x\n1,31-Dec-68,1\n2,31-Dec-69,2\n", "read as in 2068"),
        ("firm,t,x\n1,Dec-68,1\n1,Jan-69,2\n", "read as in 2068"),
        ("firm,t,stamp\n1,2001,05/03/24 23:00:00\n", "dayfirst.*left as text"),
    ],
    ids=lambda value: value[:30],
)
def test_guesses_are_not_silent(content, message):
    with pytest.warns(pt.PanelWarning, match=message):
        read(content, "firm", "t")


def test_settled_guesses_are_quiet():
    content = "firm;t;nace;staff\n1;2001;28.11;1.200\n"
    assert read(content, "firm", "t", decimal=",", text="nace")["staff"].tolist() == [1200]
    assert len(read("firm,t,x\n1,1,1\n01,1,2\n", "firm", "t", text="firm")) == 2


def test_years_of_52_or_53_weeks():
    ends = ["a,2013-12-28", "a,2015-01-03", "a,2016-01-02", "b,2015-01-03", "b,2016-01-02"]
    data = read("\n".join(["firm,end", *ends]), "firm", "end", frequency="Y")
    assert list(data.index.get_level_values(1)) == [2013, 2014, 2015, 2015, 2016]


def test_day_counts_are_not_years():
    with pytest.raises(pt.PanelError, match="'date' holds numbers such as 15705"):
        read("firm,date\n1,15340\n1,15705\n", "firm", "date", frequency="Y")


def test_missing_applies_to_every_column():
    frame = FLAT.assign(x=np.float32([-99.9, 2.5, 999.99]), exports=np.int8([1, -9, 0]))
    content = saved(frame, "to_stata", value_labels={"exports": {0: "no", 1: "yes", -9: "refused"}})
    data = read(content, "firm", "year", missing=[-99.9, 999.99, -9], value_labels=True)
    assert_array_equal(data["x"], [nan, 2.5, nan])
    assert list(data["exports"].cat.categories) == ["no", "yes"] and data["exports"].count() == 2
    for content in (saved(FLAT, "to_stata"), FLAT.to_csv()):
        with pytest.raises(pt.PanelError, match="1 of the rows have no firm"):
            read(content, "firm", "year", missing=2)


def test_the_unused_byte_of_an_old_stata_file():
    content = bytearray(saved(FLAT, "to_stata", version=114))
    content[3] = 0xB7
    assert read(bytes(content), "firm", "year")["x"].tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize("version", [114, 118])
def test_xtset_gives_the_keys_and_the_step(version):
    plain, width = saved(FLAT, "to_stata", write_index=False, version=version), 33 if version == 114 else 129
    stored = {b"iis": b"firm", b"tis": b"year", b"_TSdelta": b"+1.4000000000000X+002"}
    bodies = [
        b"_dta\0".ljust(width, b"?") + name.ljust(width, b"\0") + text + b"\0"
        for name, text in stored.items()
    ]
    fields = [len(body).to_bytes(4, "little") + body for body in bodies]
    if version == 114:
        at, added = 109 + 4 * 197 + 2 * 5, b"".join(b"\1" + field for field in fields)
    else:
        at, added = (
            plain.index(b"</characteristics>"),
            b"".join(b"<ch>" + field + b"</ch>" for field in fields),
        )
        start = plain.index(b"<map>") + 5
        offsets = np.frombuffer(plain, "<u8", 14, start)
        plain = (
            plain[:start]
            + np.where(offsets > at, offsets + len(added), offsets).tobytes()
            + plain[start + 112 :]
        )
    data = read(plain[:at] + added + plain[at:], columns="x")
    assert data.index.names == ["firm", "year"]
    assert_array_equal(pt.prepare.lag(data, "x"), [nan, 1.5, nan])


@pytest.mark.parametrize("display", ["YYMMDDN8", "MMDDYY10", "DATE7", "DATE11", "YEAR4"])
def test_sas_dates_of_any_width(display, tmp_path):
    frame = FLAT.assign(x=[15340.0, 15705.0, nan])
    pytest.importorskip("pyreadstat").write_xport(
        frame, str(tmp_path / "f.xpt"), variable_format={"x": display}
    )
    assert pt.read_panel(tmp_path / "f.xpt", "firm", "year")["x"].iloc[0] == pd.Timestamp("2001-12-31")


def test_a_sheet_ends_at_its_last_value_and_no_other_stops_it():
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "=1+1", "a note"
    sheet = book.create_sheet()
    for row in [["firm", "year", "x"], [1, 2001, 1.5], [1, 2002, 2.5]]:
        sheet.append(row)
    sheet["A400000"], sheet["XFD1048576"].font = " ", openpyxl.styles.Font(bold=True)
    assert read(saved(book, "save"), "firm", "year")["x"].tolist() == [1.5, 2.5]


def test_a_file_that_memory_cannot_hold(monkeypatch):
    monkeypatch.setattr(pd, "read_csv", lambda *_, **__: np.empty(2**57))
    with pytest.raises(pt.PanelError, match="not enough memory.*columns="):
        read(ACCOUNTS, "gvkey", "fyear")


FREQUENCIES = """code,series,2019,2019Q1,2019Q2,2019M1,2019M2,2020
A,CPI,1.5,2.5,3.5,4.5,5.5,6.5
"""


@pytest.mark.parametrize("options", [{"wide": "CPI"}, {"wide": True, "variable": "series"}])
def test_frequency_picks_among_wide_columns_of_several(options):
    for frequency, values in (("Y", [1.5, 6.5]), ("Q", [2.5, 3.5]), ("M", [4.5, 5.5])):
        data = pt.read_panel(io.StringIO(FREQUENCIES), "code", "period", frequency=frequency, **options)
        assert data["CPI"].tolist() == values and set(data) <= {"CPI", "series"}
    with pytest.raises(pt.PanelError, match="frequency=\"Q\" for '2019Q1'"):
        pt.read_panel(io.StringIO(FREQUENCIES), "code", "period", **options)


@pytest.mark.parametrize(
    ("head", "options"), [("year,obs", {"value": "obs"}), ("2018,2019", {"wide": True})], ids=["long", "wide"]
)
def test_a_variable_in_several_scales_is_reported(head, options):
    def read(last):
        rows = f"area,measure,UNIT_MULT,{head}\nA,GDP,6,2019,1.5\nA,POP,3,2019,2.5\n{last}\n"
        return pt.read_panel(io.StringIO(rows), "area", "year", variable="measure", **options)

    with pytest.warns(pt.PanelWarning, match=r"more than one scale for 'GDP' \(for the first: '6', '9'\)"):
        read("B,GDP,9,2019,3.5")
    for sound in ("B,GDP,6,2019,3.5", "B,GDP,,2019,3.5"):
        assert read(sound).loc[("B", 2019), "GDP"] == 3.5


def test_a_choice_that_the_layout_cannot_make_names_the_one_that_works():
    def read(**options):
        return pt.read_panel(
            io.StringIO(DATABANK), "Country Code", "year", wide=True, variable="Series Code", **options
        )

    with pytest.raises(pt.PanelError, match=r"where=\{'Series Code': \['Y.1'\]\}"):
        read(columns="Y.1")
    assert "P.1" not in read(where={"Series Code": ["Y.1"]})
    with pytest.raises(pt.PanelError, match="data.query"):
        read(where={"year": 1990})
    with pytest.raises(pt.PanelError, match="mixes kinds .* where="):
        pt.read_panel(io.StringIO("area,FREQ,period,x\nA,A,2019,1\nA,Q,2019-Q1,2\n"), "area", "period")
