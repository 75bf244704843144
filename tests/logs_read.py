"""Reading a log that a test has written."""

from rarequeue._io.logs.log_file import read_log
from rarequeue._io.logs.options import LogFormat


def text_of(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def read(folder, content, arrivals="arrived_at", service="TOOK", servers=1, **given):
    file = folder / "log"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(file, LogFormat(arrivals, service, **given), servers)
