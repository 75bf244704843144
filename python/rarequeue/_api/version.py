from functools import cache


@cache
def version() -> str:
    from importlib import metadata

    return metadata.version("rarequeue")


def require_version(wanted: str) -> None:
    if wanted != version():
        raise RuntimeError(f"this worker has rarequeue {version()}, not {wanted}")
