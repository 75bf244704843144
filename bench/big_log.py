"""The time and memory that `rarequeue fit` takes for ten million rows."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from processes import measured
from pyarrow import csv, parquet

PARTS, ROWS = 100, 100_000


def write(file: Path, style: str) -> None:
    generator, now = np.random.default_rng(1), 0.0
    with file.open("w") as log:
        log.write("id;arrived;seconds\n")
        for _ in range(PARTS):
            times = now + np.cumsum(generator.exponential(0.1, ROWS))
            now, durations = times[-1], generator.gamma(2, 0.03, ROWS).tolist()
            if style == "iso":
                start = np.datetime64("2026-03-02T00:00")
                stamps = np.datetime_as_string(start + (times * 1e3).astype("timedelta64[ms]"))
            else:
                stamps = [f"{1.77e9 + time:.6f}" for time in times.tolist()]
            rows = zip(stamps, durations, strict=True)
            text = "".join(f"{i};{stamp};{took:.5f}\n" for i, (stamp, took) in enumerate(rows))
            log.write(text.replace(".", ",") if style == "epoch, decimal commas" else text)


def time_fit(name: str, file: Path) -> None:
    ask = ["--arrivals", "arrived", "--service", "seconds", "--seed", "1", "--json"]
    run = measured([sys.executable, "-m", "rarequeue", "fit", str(file), *ask])
    print(f"{name}: {run.record['rows']:,} rows in {run.seconds:.1f} s and {run.megabytes:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        text, typed = Path(folder, "log.csv"), Path(folder, "log.parquet")
        for style in ("epoch, decimal commas", "iso"):
            write(text, style)
            time_fit(style, text)
        parts = csv.open_csv(text, parse_options=csv.ParseOptions(delimiter=";"))
        with parquet.ParquetWriter(typed, parts.schema) as writer:
            for part in parts:
                writer.write_batch(part)
        time_fit("Parquet", typed)
