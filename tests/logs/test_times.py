"""Dates, times and durations, spelt in many ways, must come back as they were."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rarequeue as rq
from logs_read import read, text_of

DATES = {
    "%Y-%m-%d": None,
    "%Y/%m/%d": None,
    "%Y%m%d": None,
    "%d %B %Y": None,
    "%b %d, %Y": None,
    "%A, %d %b %Y": None,
    "%d-%b-%y": "day-first",
    "%d/%m/%Y": "day-first",
    "%a %d/%m/%Y": "day-first",
    "%-d. %-m. %Y": "day-first",
    "%d.%m.%y": "day-first",
    "%-m/%-d/%Y": "month-first",
    "%m-%d-%y": "month-first",
    "%y/%m/%d": "year-first",
}
CLOCKS = ("%H:%M:%S", "%-H:%M:%S.%f", "%H:%M:%S,%f", "%I:%M:%S %p", "%-I:%M:%S.%f%p", "%H.%M.%S")
ZONES = ("", "%z", " %z", " UTC")
BERLIN = ZoneInfo("Europe/Berlin")
STEPS = st.lists(st.integers(1, 200_000), min_size=11, max_size=11)


def table(times, durations=None):
    rows = zip(times, durations or [1] * len(times), strict=True)
    return text_of([("arrived_at", "took"), *rows], "\t")


@given(
    st.datetimes(datetime(1999, 1, 1), datetime(2040, 1, 1)),
    STEPS,
    st.sampled_from(list(DATES)),
    st.sampled_from(CLOCKS),
    st.sampled_from(ZONES),
    st.booleans(),
)
def test_a_moment_is_read_rightly_or_refused(
    tmp_path_factory, first, steps, date, clock, zone, told
):
    seconds = np.cumsum([0, *steps]).tolist()
    stamps = [first.replace(microsecond=0, tzinfo=UTC) + timedelta(seconds=s) for s in seconds]
    if "%z" in zone:
        stamps = [
            t.astimezone(timezone(timedelta(minutes=90 * (t.second % 5) - 180))) for t in stamps
        ]
    text = table([t.strftime(f"{date} {clock}{zone}") for t in stamps])
    try:
        log = read(tmp_path_factory.mktemp("log"), text, dates=DATES[date] if told else None)
    except rq.InputError as error:
        if told or not DATES[date] or "--dates" not in str(error):
            raise
    else:
        assert log.times.tolist() == seconds


def clocked(seconds):
    return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


DURATIONS = {
    "python": lambda s: str(timedelta(seconds=s)),
    "pandas": lambda s: f"{s // 86400} days {clocked(s)}",
    "slurm": lambda s: (
        f"{s // 86400}-{clocked(s)}" if s >= 86400 else clocked(s).removeprefix("00:")
    ),
    ".net": lambda s: f"{s // 86400}.{clocked(s)}.000",
    "hours": lambda s: f"{s // 3600}:{clocked(s)[3:]}",
    "minutes": lambda s: f"{s // 60}:{s % 60:02}",
    "go": lambda s: f"{s // 3600}h{s // 60 % 60}m{s % 60}s",
    "words": lambda s: f"{s // 60} minutes, {s % 60} sec",
    "mixed units": lambda s: (f"{s * 1000}ms", f"{s}.0 s", f"{s * 10**6} µs")[s % 3],
    "iso": lambda s: f"P{s // 86400}DT{s % 86400 // 60}M{s % 60}S",
}


@given(STEPS, st.sampled_from(list(DURATIONS)))
def test_a_duration_comes_back(tmp_path_factory, seconds, spelling):
    text = table(range(len(seconds)), list(map(DURATIONS[spelling], seconds)))
    assert read(tmp_path_factory.mktemp("log"), text).services == pytest.approx(seconds)


def test_two_fields_are_minutes_and_seconds_unless_the_unit_says_hours(tmp_path):
    text = table(range(12), ["01:30"] * 12)
    assert read(tmp_path, text).services[0] == 90
    assert "taken for minutes and seconds" in read(tmp_path, text).notes[0]
    assert read(tmp_path, text, service_unit="h").services[0] == 5400


def test_a_year_that_stands_first_is_told_by_the_span_of_the_log(tmp_path):
    log = read(tmp_path, table([f"24/01/{15 + i} 10:00" for i in range(12)]))
    assert log.times[-1] == 11 * 86400


@pytest.mark.parametrize(
    "cell", ["now", "today", "2024-02-30 10:00", "Tue 2024-01-15 10:00", "10:00"]
)
def test_what_is_no_moment_is_refused(tmp_path, cell):
    with pytest.raises(rq.InputError, match="line 14"):
        read(tmp_path, table([*(f"2024-01-15 09:{i:02}" for i in range(12)), cell]))


@pytest.mark.parametrize("day", [(2024, 10, 26), (2024, 3, 30)], ids=["autumn", "spring"])
@pytest.mark.parametrize("order", [1, -1])
def test_local_times_keep_their_gaps_across_a_change_of_the_clocks(tmp_path, day, order):
    seconds = np.arange(0, 20_000, 70)
    stamps = [datetime(*day, 22, tzinfo=UTC) + timedelta(seconds=int(s)) for s in seconds]
    rows = [
        [f"{(t + timedelta(seconds=s)).astimezone(BERLIN):%F %T}" for s in (0, 300)] for t in stamps
    ]
    text = text_of([("came", "left"), *rows[::order]])
    log = read(tmp_path, text, "came", "left - came", timezone="Europe/Berlin")
    assert (log.times.tolist(), set(log.services)) == (seconds.tolist(), {300})
    try:
        said = " ".join(read(tmp_path, text, "came", None).notes)
    except rq.InputError as error:
        said = str(error)
    assert "--timezone" in said


def test_times_with_and_without_an_offset_need_their_zone(tmp_path):
    text = table([f"2024-07-01T{i:02}:00:00{'+02:00' * (i % 2)}" for i in range(12)])
    with pytest.raises(rq.InputError, match=r"6 without.* --timezone"):
        read(tmp_path, text)
    assert set(np.diff(read(tmp_path, text, timezone="europe/berlin").times)) == {3600}


@pytest.mark.parametrize("date", ["%Y-%m-%d", "%y%m%d"])
def test_times_of_day_are_not_folded_into_one_day(tmp_path, date):
    stamps = [datetime(2024, 1, 15) + timedelta(hours=5 * i) for i in range(30)]
    text = text_of([("Date", "Time"), *((t.strftime(date), f"{t:%H:%M}") for t in stamps)])
    assert set(np.diff(read(tmp_path, text, "Date + Time", None).times)) == {18_000}
    if "Y" in date:
        with pytest.raises(rq.InputError, match='Give --arrivals "Date \\+ Time"'):
            read(tmp_path, text, "Time", None)
    days = [f"{hour}:00:00" for _ in range(3) for hour in range(5, 20)]
    with pytest.raises(rq.InputError, match="start over"):
        read(tmp_path, table(days))


TOKENS = text_of(
    [("t", "out tokens", "took-ms", "end"), *((i, 10 * i, 500, i + 2) for i in range(1, 13))]
)


@pytest.mark.parametrize(
    ("formula", "first"),
    [
        ("0.5 * out tokens + 1", 6),
        ("(end - t) / 4", 0.5),
        ("2s + 30ms * `out tokens`", 2.3),
        ("2 * took-ms", 1),
        ("$4 - $1", 2),
    ],
)
def test_arithmetic_on_columns(tmp_path, formula, first):
    assert read(tmp_path, TOKENS, "t", formula).services[0] == pytest.approx(first)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("__import__('os').getcwd()", "unknown column"),
        ("t ** 2", "neither a column nor arithmetic"),
        ("t(end)", "unknown column|neither"),
        ("took-ms / 1000", "seems to convert"),
        ("t - end", "line 2: .* negative duration"),
        ("t / 0", "impossible"),
        ("(" * 240 + "t" + ")" * 240, "neither a column"),
    ],
    ids=range(7),
)
def test_a_formula_is_parsed_and_never_run(tmp_path, formula, words):
    with pytest.raises(rq.InputError, match=words):
        read(tmp_path, TOKENS, "t", formula)


def test_only_a_stretch(tmp_path):
    seconds = np.sort([*range(0, 3 * 86400, 600), *range(100_001, 100_100, 5)]).tolist()
    text = table([datetime(2024, 1, 15) + timedelta(seconds=s) for s in seconds])
    assert read(tmp_path, text, between=("2024-01-17", "2024-01-17 03:00")).rows == 18
    daily = read(tmp_path, text, between=("09:00", "11:00"))
    assert (daily.rows, set(np.diff(daily.times))) == (36, {600})
    assert read(tmp_path, text, busiest="2 min").rows == 20
    with pytest.raises(rq.InputError, match="Its own run from 2024-01-15 00:00:00"):
        read(tmp_path, text, between=("2025-01-01", "2025-01-02"))
