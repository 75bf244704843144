"""Writes the log that the tutorial starts from: a day's requests to one disk, made up."""

import argparse

import numpy as np

ROWS = 40_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    file = parser.parse_args().file
    generator = np.random.default_rng(1)
    # Quiet spells of about a minute take turns with busy ones of about 15 seconds.
    spells = (generator.exponential(size=(2000, 2)) * [60, 15]).ravel()
    ends, work = (
        np.append(0, np.cumsum(spells * rates)) for rates in (1, np.tile([0.3, 1.3], 2000))
    )
    seconds = np.interp(np.cumsum(generator.exponential(size=ROWS)), work, ends)
    stamps = np.datetime64("2026-03-02T00:00") + (seconds * 1e6).astype("timedelta64[us]")
    durations = generator.gamma(2, 250, ROWS)
    with open(file, "w", encoding="utf-8") as log:
        log.write("request,arrived,duration_ms\n")
        for number, (stamp, duration) in enumerate(zip(stamps, durations, strict=True), 1):
            log.write(f"{number},{stamp},{duration:.2f}\n")


if __name__ == "__main__":
    main()
