"""One pool of servers, as each tool would log it, must give that pool's own services."""

import heapq
import json
import shlex
from datetime import UTC, datetime

import numpy as np
import pytest

import rarequeue as rq
from logs_read import read, text_of
from rarequeue._cli.main import main

EPOCH, SERVERS = 1_705_276_800, 3
_generator = np.random.default_rng(1)
TIMES = np.cumsum(_generator.exponential(100, 300))
SERVICES = _generator.exponential(240, 300)


def _ends():
    free = [0.0] * SERVERS
    for time, service in zip(TIMES, SERVICES, strict=True):
        heapq.heapreplace(free, end := max(time, free[0]) + service)
        yield end


REQUESTS = sorted(zip(TIMES.tolist(), _ends(), strict=True), key=lambda pair: pair[1])


def at(time, spelling="%Y-%m-%dT%H:%M:%S.%fZ"):
    return datetime.fromtimestamp(EPOCH + time, UTC).strftime(spelling)


def combined(time):
    return (
        f'192.0.2.1 - - [{at(time, "%d/%b/%Y:%H:%M:%S")} +0000] "GET /a HTTP/1.1" 200 6 "-" "A 1.5"'
    )


def lines(write, *head):
    """`write` takes a request's arrival, its end, and its milliseconds between them."""
    return "\n".join([*head, *(write(a, b, round(1e3 * (b - a))) for a, b in REQUESTS)]) + "\n"


def k6_point(metric, time, value):
    return json.dumps(
        {"metric": metric, "type": "Point", "data": {"time": at(time), "value": value}}
    )


def jmeter(time, _, ms):
    rows = [("Page-1", ms, "OK"), ("Page-1-0", ms // 2, "OK")]
    rows.append(
        ("Journey", ms, '"Number of samples in transaction : 1, number of failing ones : 0"')
    )
    return "\n".join(f"{round(1e3 * (EPOCH + time))},{n},{label},{said}" for label, n, said in rows)


def haproxy(time, timers):
    stamp = at(time, "%d/%b/%Y:%H:%M:%S.%f")[:-3]
    return f"Jan  5 00:00:00 lb haproxy[1]: 192.0.2.1:40 [{stamp}] web~ app/a {timers}"


def balancer(end, seconds):
    times = f"0.001 {seconds} 0.000" if seconds else "-1 -1 -1"
    return f'https {at(end)} app/lb/5 192.0.2.1:2 10.0.0.1:80 {times} 200 200 3 36 "GET /" "A"'


APACHE = r"%h %l %u %t \"%r\" %>s %b \"%{Referer}i\" \"%{User-Agent}i\" %I %D"
NGINX = '$msec|$remote_addr "$request" $upstream_response_time $request_time'
LOGS = {
    "JMeter": lines(jmeter, "timeStamp,elapsed,label,responseMessage"),
    "k6": lines(
        lambda _, b, ms: k6_point("vus", b, 3) + "\n" + k6_point("http_req_duration", b, ms),
        json.dumps({"type": "Metric", "data": {"type": "trend"}, "metric": "http_req_duration"}),
    ),
    "k6, CSV": lines(
        lambda _, b, ms: f"http_req_duration,{EPOCH + int(b)},{ms}.0\nhttp_reqs,{EPOCH},1.0",
        "metric_name,timestamp,metric_value",
    ),
    "hey": lines(lambda a, b, _: f"{b - a:.4f},200,{a:.4f}", "response-time,status-code,offset"),
    "Vegeta": lines(lambda a, _, ms: f"{round(1e9 * (EPOCH + a))},200,{ms}000000,0,2,,b2s=,,7,GET"),
    "IIS": lines(
        lambda _, b, ms: f"{at(b, '%Y-%m-%d %H:%M:%S')} 200 0 {ms}",
        "#Software: Microsoft Internet Information Services 10.0",
        "#Fields: date time sc-status sc-substatus time-taken",
    ),
    "Caddy": lines(
        lambda a, b, _: json.dumps(
            {"ts": EPOCH + b, "request": {"method": "GET"}, "duration": b - a}
        )
    ),
    "Traefik": lines(lambda a, _, ms: f'{combined(a)} {int(a)} "r@file" "http://10.0.0.1" {ms}ms'),
    "HAProxy": lines(
        lambda a, _, ms: haproxy(a, f'0/0/1/{ms - 1}/{ms} 200 9 - - ---- 1/1/1/1/0 0/0 "GET /"'),
        haproxy(5, '0/-1/-1/-1/0 503 9 - - SC-- 1/1/1/1/0 0/0 "GET /"'),
    ),
    "HAProxy, TCP": lines(lambda a, _, ms: haproxy(a, f"0/1/{ms} 212 -- 0/0/0/0/0 0/0")),
    "nginx": lines(lambda a, b, _: f"{combined(b)} {b - a:.3f}"),
    "ingress-nginx": lines(lambda a, b, _: f"{combined(b)} 431 {b - a:.3f} [web] [] 10.0.0.1:80 6"),
    "application balancer": lines(lambda a, b, _: balancer(b, f"{b - a:.3f}"), balancer(5, None)),
    "classic balancer": lines(
        lambda a, b, _: f'{at(a)} lb 192.0.2.1:2 10.0.0.1:80 0.0001 {b - a:.6f} 0.0001 200 "GET /"'
    ),
    APACHE: lines(lambda a, _, ms: f"{combined(a)} 431 {ms}000"),
    NGINX: lines(lambda a, b, _: f'{EPOCH + b:.3f}|192.0.2.1 "GET /" 0.1, 0.2 {b - a:.3f}'),
}


@pytest.mark.parametrize("tool", LOGS)
def test_a_tools_log_gives_the_arrivals_and_the_services(tmp_path, tool):
    layout = tool if tool in (APACHE, NGINX) else None
    log = read(tmp_path, LOGS[tool], None, None, SERVERS, auto=True, log_format=layout)
    assert log.times == pytest.approx(TIMES - TIMES[0], abs=2)
    assert log.services.mean() == pytest.approx(SERVICES.mean(), rel=0.005)


def said(capsys, *words):
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, words)))
    return ending.value.code, capsys.readouterr().err


LOCUST = text_of(
    [
        ("Timestamp", "User Count", "Name", "Total Request Count"),
        *((EPOCH + n, 5, name, 7 * n) for n in range(15) for name in ("/a", "Aggregated")),
    ]
)


@pytest.mark.parametrize("text", [LOGS["k6"], LOCUST], ids=["k6", "Locust"])
def test_the_proposed_command_runs(tmp_path, monkeypatch, capsys, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a log").write_text(text)
    status, listing = said(capsys, "fit", "a log")
    _, *command = shlex.split(listing.splitlines()[-1])
    assert (status, said(capsys, *command, "--resamples", 0, "--seed", 1)[0]) == (2, 0)
    rate = 1 / rq.load("model.toml").queues[0].arrivals.mean
    assert rate == pytest.approx(7 if text is LOCUST else 0.01, rel=0.1)


@pytest.mark.parametrize(
    ("text", "question"),
    [
        (LOGS[APACHE], "may be a length.*--log-format"),
        (text_of([("at", "took_s"), *zip(TIMES, SERVICES, strict=True)]), "include the wait"),
        (
            text_of([("at", "x"), *zip(TIMES, SERVICES, strict=True)]),
            "Which column has the service",
        ),
        (
            text_of([("id", "talk_s"), *enumerate(SERVICES)]),
            "Which column has the times of arrival",
        ),
    ],
    ids=range(4),
)
def test_what_is_open_is_asked(tmp_path, text, question):
    with pytest.raises(rq.InputError, match=question):
        read(tmp_path, text, None, None, SERVERS, auto=True)


def test_with_no_servers_given_nobody_waits(tmp_path):
    log = read(tmp_path, LOGS["hey"], None, None, None, auto=True)
    present = [sum(a <= time < b for a, b in REQUESTS) for time in TIMES]
    assert log.servers == max(present)
    assert log.services.mean() == pytest.approx(np.mean([b - a for a, b in REQUESTS]))


def test_steps_of_jobs_and_jobs_that_never_ran_are_no_customers(tmp_path):
    rows = [("JobIDRaw", "Submit", "Start", "ElapsedRaw")]
    for job, time in enumerate(TIMES[:30]):
        stamp, ran = at(time, "%Y-%m-%dT%H:%M:%S"), job % 3 > 0
        rows += [(job, stamp, stamp if ran else "None", 60 * ran), (f"{job}.0", stamp, stamp, 50)]
    log = read(tmp_path, text_of(rows, "|"), None, None, auto=True)
    assert log.services.tolist() == [60] * 20


def test_a_running_total_gives_its_increases_across_a_restart(tmp_path):
    totals = np.cumsum(np.tile([90, 110], 60))
    totals[100:] -= totals[99]
    text = text_of([("t_s", "requests"), *enumerate(totals)])
    log = read(tmp_path, text, "t_s", None, counts="requests")
    assert (len(log.times), "running total" in log.notes[0]) == (12_000 - 90, True)
    assert len(read(tmp_path, text, "t_s", None, counts="1 * requests").times) == totals.sum()


KINDS = [("GET", 200, 40), ("POST", 200, 900), ("GET", 503, 1), ("GET", "-", 5)]
MIXED = text_of(
    [("t_s", "http method", "status", "took_ms"), *((n, *KINDS[n % 4]) for n in range(48))]
)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("status < 500", {40, 900}),
        ("status != 200", {1}),
        ("not status = 200", {1, 5}),
        ("http method == 'get' AND status <= 200", {40}),
        ('status == "-" or took_ms >= 900', {5, 900}),
        ("took_ms > 0.5 s", {900}),
        ("2 * took_ms < status - 200", {1}),
    ],
)
def test_only_the_rows_that_meet_a_condition(tmp_path, where, kept):
    log = read(tmp_path, MIXED, "t_s", "took_ms", where=where)
    assert (set((1e3 * log.services).round()), log.rows) == (kept, 12 * len(kept))


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("status", "compares no column"),
        ("1 < 2", "compares no column"),
        ("status > 900", "48 rows are not as --where asks"),
        ("http method == GET", 'unknown column "GET"'),
        ("status < 'x'", "has text"),
        ("1 < status < 500", "neither a column"),
    ],
)
def test_a_condition_that_cannot_be_used_is_refused(tmp_path, where, words):
    with pytest.raises(rq.InputError, match=words):
        read(tmp_path, MIXED, "t_s", "took_ms", where=where)


def test_a_prometheus_histogram_becomes_the_law_of_the_service(tmp_path):
    buckets = {"0.1": 50, "0.5": 90, "1": 99, "+Inf": 100}
    page = "".join(
        f'{name}_bucket{{le="{edge}"}} {count}\n'
        for name in ("size_bytes", "http_seconds")
        for edge, count in buckets.items()
    )
    (file := tmp_path / "metrics").write_text(page)
    fit = rq.fit(file, "20/s")
    (queue,) = fit.network.queues
    assert (queue.service.counts, queue.arrivals.rate) == ((50, 40, 9, 1), 20)
    assert "It is a Prometheus histogram" in fit.warnings[0]
    file.write_text(page.replace("size_bytes", "db_seconds"))
    with pytest.raises(rq.InputError, match="Name one with --service: db_seconds, http_seconds"):
        rq.fit(file)
    assert "stand-in" in rq.fit(file, service="db_seconds").warnings[1]
