"""One log, saved in many ways, must give the same customers."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rarequeue as rq
from rarequeue._io.logs import table
from rarequeue._io.logs.log_file import LogFormat, read_log

SECONDS = np.cumsum(np.arange(1, 31) ** 2 * 100.25) - 100.25
SERVICES = np.arange(1, 31) * 50.125
STAMPS = [datetime(2026, 3, 9, 22) + timedelta(seconds=s) for s in SECONDS]
ROWS = [["Größe", "Arrived At", "took"]]
ROWS += [["é", t.isoformat(), str(s)] for t, s in zip(STAMPS, SERVICES, strict=True)]


def text_of(rows=ROWS, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def stamped(write):
    return text_of(
        [ROWS[0], *([a, write(t), c] for (a, _, c), t in zip(ROWS[1:], STAMPS, strict=True))], ";"
    )


def epoch(stamp, per_second):
    return f"{(stamp - datetime(1970, 1, 1)).total_seconds() * per_second:.2f}"


def read(folder, content, **given):
    file = folder / "log.csv"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    unset = dict.fromkeys(("arrival_unit", "service_unit", "decimal", "dates"))
    form = {"arrivals": "arrived_at", "service": "TOOK", "gaps": False, **unset, **given}
    return read_log(file, LogFormat(**form))


FORMS = {
    "plain": text_of(),
    "byte-order mark": text_of().encode("utf-8-sig"),
    "utf-16": text_of(delimiter="\t").encode("utf-16"),
    "utf-16 with no mark": text_of().encode("utf-16-le"),
    "code page": text_of().encode("cp1252"),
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
    "month by name": stamped(lambda t: t.strftime("[%d/%b/%Y:%H:%M:%S.%f +0100]")),
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("in_parts", [False, True])
def test_every_form_gives_the_same_customers(tmp_path, monkeypatch, name, in_parts):
    if in_parts:
        monkeypatch.setattr(table, "_CELLS_AT_ONCE", 24)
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
    with pytest.raises(rq.InputError, match=r'line 2: "01/02/2026" .* --dates day-first'):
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
    log = read(tmp_path, text, arrivals="gap", service="took (ms)", gaps=True, arrival_unit="min")
    assert (log.times[-1], log.services[0]) == pytest.approx((30_000, 0.25), rel=0.005)
    assert (np.diff(log.times) > 0).all()
    assert any("499 timestamps tie" in note for note in log.notes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text_of() + "x,,5\n", 'line 32, column "Arrived At": "" is not a date'),
        (text_of().replace("50.125\n", "n/a\n", 1), 'line 2, column "took": "n/a" is not a number'),
        (text_of().replace(",50.125\n", ",-1\n"), "line 2.* negative duration"),
        (text_of().replace(",100.25\n", ",100,25\n"), "line 3: has more cells"),
        (text_of() + "a,b,c,d,e,f\n", "does not keep to its header"),
        (text_of() + f"Total,{ROWS[-1][1]},9\n", "line 32: looks like a summary"),
        (text_of(delimiter=";").replace(";100.25", ";100,25"), "line .* decimal comma, like"),
        (text_of().replace("took", "tok"), 'unknown column "TOOK". Did you mean "tok"'),
        (text_of().replace("Größe", "Took"), "two columns are named"),
        (stamped(lambda t: f"{46000 + t.day + t.hour / 24}"), "--arrival-unit d"),
        (text_of(ROWS[:5]), "has 4 rows"),
        (text_of(ROWS[:1]), "no rows"),
        ("", "is empty"),
    ],
    ids=range(13),
)
def test_no_row_is_dropped_or_misread_silently(tmp_path, content, words):
    with pytest.raises(rq.InputError, match=words):
        read(tmp_path, content)


@given(st.integers(0, 1200), st.integers(0, 9), st.binary(max_size=5))
def test_a_damaged_log_is_read_or_refused(tmp_path_factory, place, cut, junk):
    whole = text_of().encode()
    try:
        log = read(tmp_path_factory.mktemp("log"), whole[:place] + junk + whole[place + cut :])
    except rq.InputError:
        return
    assert np.isfinite([log.times, log.services]).all()
