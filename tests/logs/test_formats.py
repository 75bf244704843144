"""One log, saved in many ways, must give the same customers."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

import logs_read
import rarequeue as rq
from logs_read import read
from rarequeue._io import files
from rarequeue._io import text as text_files
from rarequeue._io.logs.log_file import read_log
from rarequeue._io.logs.options import LogFormat

SECONDS = np.cumsum(np.arange(1, 31) ** 2 * 100.25) - 100.25
SERVICES = np.arange(1, 31) * 50.125
STAMPS = [datetime(2026, 3, 9, 22) + timedelta(seconds=s) for s in SECONDS]
ROWS = [["Größe", "Arrived At", "took"]]
ROWS += [["é", t.isoformat(), str(s)] for t, s in zip(STAMPS, SERVICES, strict=True)]


def text_of(rows=ROWS, delimiter=","):
    return logs_read.text_of(rows, delimiter)


def stamped(write):
    return text_of(
        [ROWS[0], *([a, write(t), c] for (a, _, c), t in zip(ROWS[1:], STAMPS, strict=True))], ";"
    )


def epoch(stamp, per_second):
    return f"{(stamp - datetime(1970, 1, 1)).total_seconds() * per_second:.2f}"


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(write)


def workbook(file):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Calls")
    for row in [["Calls in March"], [], ROWS[0], *zip(SERVICES, STAMPS, LASTING, strict=True)]:
        sheet.append(row)
    book.save(file)


RECORDS = [dict(zip(ROWS[0], (a, b, float(c)), strict=True)) for a, b, c in ROWS[1:]]
LASTING = [timedelta(seconds=s) for s in SERVICES]
TYPED = {"Arrived At": STAMPS, "took": LASTING}
FORMS = {
    "plain": text_of(),
    "byte-order mark": text_of().encode("utf-8-sig"),
    "utf-16": text_of(delimiter="\t").encode("utf-16"),
    "utf-16 with no mark": text_of().encode("utf-16-le"),
    "code page": text_of().encode("cp1252"),
    "code page, late": (text_of().replace("é", "e", 29).replace("öß", "o")).encode("cp1252"),
    "crlf": text_of().replace("\n", "\r\n"),
    "decimal commas": text_of(delimiter=";").replace(".", ","),
    "quoted decimal commas": text_of([[f'"{c.replace(".", ",")}"' for c in row] for row in ROWS]),
    "thousands": text_of([ROWS[0], *([a, b, f"{float(c):,}"] for a, b, c in ROWS[1:])], "\t"),
    "title": "Requests, March\n\n" + text_of(),
    "blank rows": text_of().replace("\n", "\n\n,,\n"),
    "padding": text_of(delimiter=" , "),
    "trailing delimiter": text_of().replace("\n", ",\n"),
    "unsorted": text_of([ROWS[0], *ROWS[:0:-1]]),
    "zones": stamped(lambda t: (t + timedelta(hours=t.day % 2)).isoformat() + f"+0{t.day % 2}:00"),
    "epoch": stamped(lambda t: epoch(t, 1)),
    "epoch in ms": stamped(lambda t: epoch(t, 1000)),
    "day first": stamped(lambda t: t.strftime("%d.%m.%Y %H:%M:%S.%f")),
    "month first": stamped(lambda t: t.strftime("%m/%d/%y %I:%M:%S.%f %p")),
    "quoted line breaks": text_of([ROWS[0], *(['"a,\nb"', b, c] for _, b, c in ROWS[1:])]),
    "comments": "# made by a tool\n" + text_of(ROWS[:9]) + "# restart, at 3\n" + text_of(ROWS[9:]),
    "header in a comment": "# " + text_of(),
    "row of units": text_of(
        [ROWS[0], ["-", "", "[ms]"], *([a, b, 1000 * float(c)] for a, b, c in ROWS[1:])]
    ),
    "spaces": text_of([["id", "arrived_at", "took"], *ROWS[1:]], "   "),
    "fixed widths": "".join(
        f"{a:6} {b:>26} {c:9}\n" for a, b, c in [ROWS[0], ["-" * 6, "-" * 26, "-" * 9], *ROWS[1:]]
    ),
    "sum as a name": text_of(
        [ROWS[0], *([("sum", "max")[i % 2], *r[1:]] for i, r in enumerate(ROWS[1:]))]
    ),
    "gzip": gzip.compress(text_of().encode()),
    "bzip2": bz2.compress(text_of().encode()),
    "xz": lzma.compress(text_of().encode()),
    "zstd": pa.compress(text_of().encode(), "zstd", asbytes=True),
    "zip": zipped({"folder/log.csv": text_of()}),
    "json lines": "# made by a tool\n" + "".join(json.dumps(record) + "\n" for record in RECORDS),
    "json": json.dumps({"version": 2, "rows": RECORDS}, indent=1),
    "json columns": json.dumps(
        {name: [row[i] for row in ROWS[1:]] for i, name in enumerate(ROWS[0])}
    ),
    "parquet": saved(lambda file: parquet.write_table(pa.table(TYPED), file)),
    "excel": saved(workbook),
    "digits alone": stamped(lambda t: t.strftime("%Y%m%d%H%M%S.%f")),
    "month by name": stamped(lambda t: t.strftime("[%d/%b/%Y:%H:%M:%S.%f +0100]")),
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("in_parts", [False, True])
def test_every_form_gives_the_same_customers(tmp_path, monkeypatch, name, in_parts):
    if in_parts:
        monkeypatch.setattr(text_files, "FIRST_BYTES", 700)
        monkeypatch.setattr(text_files, "_BYTES_AT_ONCE", 101)
    log = read(tmp_path, FORMS[name])
    assert log.times == pytest.approx(SECONDS, abs=1e-5)
    assert log.services == pytest.approx(SERVICES)
    assert any("sorted" in note for note in log.notes) == (name == "unsorted")


def test_what_is_ambiguous_names_the_flag_that_settles_it(tmp_path):
    rows = [
        ["arrived at", "took"],
        *([f"0{1 + i // 6}/02/2026 10:0{i % 6}", f"{i + 1},000"] for i in range(12)),
    ]
    text = text_of(rows, ";")
    with pytest.raises(rq.InputError, match=r'line 2, .* "01/02/2026" .* --dates day-first'):
        read(tmp_path, text)
    with pytest.raises(rq.InputError, match=r'line 2, column "took": "1,000" .* --decimal comma'):
        read(tmp_path, text, dates="day-first")
    one, other = (
        read(tmp_path, text, dates=d, decimal=m)
        for d, m in (("day-first", "comma"), ("month-first", "point"))
    )
    assert (one.times[6], one.services[0]) == (86400, 1)
    assert (other.times[6], other.services[0]) == (31 * 86400, 1000)


def test_gaps_units_and_ties(tmp_path):
    text = text_of([["gap", "took (ms)"], *([str(i % 2), "250"] for i in range(1000))])
    log = read(tmp_path, text, "gap", "took (ms)", gaps=True, arrival_unit="min").untied(False)
    assert (log.times[-1], log.services[0]) == pytest.approx((30_000, 0.25), rel=0.005)
    assert (np.diff(log.times) > 0).all()
    assert any("499 timestamps tie" in note for note in log.notes)


@pytest.mark.parametrize(
    "log",
    [
        TYPED,
        pd.DataFrame(TYPED),
        pd.DataFrame(TYPED).set_index("Arrived At").tz_localize("Asia/Tokyo"),
        pd.DataFrame(ROWS[1:], columns=ROWS[0]).astype({"took": "category"}),
        pa.table(TYPED),
        io.StringIO(text_of()),
    ],
    ids=["dict", "frame", "index", "text", "arrow", "open file"],
)
def test_data_in_memory_give_the_same_customers(log):
    found = read_log(log, LogFormat("arrived at", "took"))
    assert found.times == pytest.approx(SECONDS, abs=1e-5)
    assert found.services == pytest.approx(SERVICES)


def test_nested_fields_and_columns_by_number(tmp_path):
    records = [{"at": {"utc": b}, "spans": {"db": {"ms": float(c)}}} for _, b, c in ROWS[1:]]
    lines = "".join(json.dumps(record) + "\n" for record in records)
    nested = saved(lambda file: parquet.write_table(pa.Table.from_pylist(records), file))
    for content in (lines, nested):
        assert read(tmp_path, content, "at.utc", "spans.db.ms").services == pytest.approx(
            SERVICES / 1e3
        )
    bare = "; Version: 2\n; A comment, with a comma\n" + text_of(
        zip(SECONDS, SECONDS + SERVICES, strict=True), "  "
    )
    assert read(tmp_path, bare, 1, "$2 - $1").services == pytest.approx(SERVICES)


@pytest.mark.parametrize("ending", ['"-" "A/1 (x; y)" {}', '"-" "A" "-" rt={} urt="-"', "{}"])
def test_an_access_log_has_the_names_of_nginx(tmp_path, ending):
    lines = (
        f'192.0.2.1 - - [{t:%d/%b/%Y:%H:%M:%S} +0100] "GET /a?b,c" 200 5 {ending.format(s)}\n'
        for t, s in zip(STAMPS, SERVICES, strict=True)
    )
    log = read(tmp_path, "".join(lines), "time", "request_time")
    assert log.times == pytest.approx(np.floor(SECONDS))
    assert log.services.tolist() == SERVICES.tolist()
    assert ("--response" in log.notes[0], '"time - request_time"' in log.notes[1]) == (True, True)


def test_the_units_and_rows_of_common_tools_are_known(tmp_path):
    pairs = list(zip(STAMPS, SERVICES, strict=True))
    jmeter = [["timeStamp", "elapsed", "label"], *([epoch(t, 1000), s, "Home"] for t, s in pairs)]
    assert read(tmp_path, text_of(jmeter), "timeStamp", "elapsed").services == pytest.approx(
        SERVICES / 1e3
    )
    jobs = [
        [f"{n}{step}", t.isoformat(), "1-02:03:04"]
        for n, t in enumerate(STAMPS)
        for step in ("", ".batch")
    ]
    log = read(tmp_path, text_of([["JobID", "Submit", "Elapsed"], *jobs], "|"), "Submit", "Elapsed")
    assert log.services.tolist() == [93784] * len(STAMPS)
    assert "30 rows are steps of jobs" in log.notes[0]


def test_unreadable_rows_are_counted_and_one_without_service_still_arrives(tmp_path):
    text = text_of().replace(",50.125\n", ",n/a\n") + "x,never,5\na,b,c,d,e\n"
    log = read(tmp_path, text, skip_unreadable=True)
    assert log.times == pytest.approx(SECONDS)
    assert log.services[0] in SERVICES[1:]
    assert "2 rows could not be read, and were left out; the first is line 32" in " ".join(
        log.notes
    )
    assert "1 rows have no readable service" in " ".join(log.notes)


@pytest.mark.parametrize("kind", ["gzip", "zip", "workbook", "parquet"])
def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(files, "_ALWAYS_BYTES", 2**20)
    rows = b"1,1\n" * 2**20
    content = {
        "gzip": gzip.compress(rows),
        "zip": zipped({"log.csv": rows}),
        "workbook": zipped({"xl/workbook.xml": "", "xl/sharedStrings.xml": rows}),
        "parquet": saved(lambda file: parquet.write_table(pa.table({"t": np.ones(2**22)}), file)),
    }
    with pytest.raises(rq.InputError, match=r"unpacks to more than \d+ MiB"):
        read(tmp_path, content[kind])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text_of() + "x,,5\n", 'line 32, column "Arrived At": "" is not a date'),
        (text_of().replace("50.125\n", "n/a\n", 1), 'line 2, column "took": "n/a" is not a number'),
        (text_of().replace(",50.125\n", ",-1\n"), "line 2.* negative duration"),
        (text_of().replace(",100.25\n", ",100,25\n"), "line 3: has more cells"),
        (text_of() + "a,b,c,d,e,f\n", "line 32: has more cells"),
        (text_of() + f"Total,{ROWS[-1][1]},9\n", "line 32: looks like a summary"),
        (text_of(delimiter=";").replace(";100.25", ";100,25"), "line .* decimal comma, like"),
        (text_of().replace("took", "tok"), 'unknown column "TOOK". Did you mean "tok"'),
        (text_of().replace("Größe", "Took"), "two columns are named"),
        (stamped(lambda t: f"{46000 + t.day + t.hour / 24}"), "--arrival-unit d"),
        (
            text_of([ROWS[0], *(["é", f"9{i:02}{i}", "1"] for i in range(10, 40))]),
            "look like a clock's digits",
        ),
        (text_of(ROWS[:5]), "has 4 rows"),
        (text_of(ROWS[:1]), "no rows"),
        ("", "is empty"),
        (text_of().replace("é", '"é', 1), "line 2: opens a quotation mark"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old or encrypted Excel workbook.* Save it as .xlsx"),
        ("<?xml version='1.0'?><a/>", "is XML or HTML"),
        (gzip.compress(text_of().encode())[:-30], "compressed file that cannot be read"),
        (zipped({"a": "1", "b": "2"}), "zip archive of 2 files"),
        (b"PAR1" + bytes(99), "Parquet file that cannot be read"),
    ],
    ids=range(20),
)
def test_no_row_is_dropped_or_misread_silently(tmp_path, content, words):
    with pytest.raises(rq.InputError, match=words):
        read(tmp_path, content)


@given(st.sampled_from(list(FORMS)), st.floats(0, 1), st.integers(0, 9), st.binary(max_size=5))
def test_a_damaged_log_is_read_or_refused(tmp_path_factory, form, share, cut, junk):
    whole = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    place = int(share * len(whole))
    try:
        log = read(tmp_path_factory.mktemp("log"), whole[:place] + junk + whole[place + cut :])
    except rq.InputError:
        return
    assert np.isfinite([log.times, log.services]).all()
