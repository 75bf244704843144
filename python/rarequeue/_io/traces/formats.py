"""The spans in one JSON document, by the format of its export.

Only the fields that are named here are decoded. A list that may be long is kept as `Raw` text, and
its entries are decoded one at a time, so that a large document takes little more than its own size.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from typing import Any

from msgspec import Raw, Struct
from msgspec.json import Decoder

from rarequeue._data.traces.spans import UNNAMED, Kind

_KINDS: dict[Any, int] = {2: Kind.SERVER, 3: Kind.CLIENT, 4: Kind.PRODUCER, 5: Kind.CONSUMER}
_KINDS |= {
    spelt: kind
    for kind in Kind
    for spelt in (kind.name, kind.name.lower(), f"SPAN_KIND_{kind.name}", f"SpanKind.{kind.name}")
}
_SENDING = (Kind.CLIENT, Kind.PRODUCER)
# The attributes that name whom a client calls, with the most telling first.
_PEERS = """peer.service service.peer.name db.system.name db.system db.type messaging.system
    server.address net.peer.name http.host rpc.service url.full http.url"""
_PEER_KEYS = {key: rank for rank, key in enumerate(_PEERS.split())}
_DATABASES = ("db.namespace", "db.name", "db.instance")
_HOST = re.compile(r"^\w+://(?:[^/@]*@)?([^/?#]+)")


class Span(Struct, gc=False):
    """Its times are in nanoseconds since 1970, or 0 where the export has none."""

    trace: str
    identity: str
    parent: str | None
    service: str
    name: str
    peer: str
    kind: int
    failed: bool
    start: int
    end: int
    share: float  # of the traces that were kept, where the span says so, and otherwise 0


class _Fields(Struct, rename="camel", gc=False):
    pass


class _Attribute(_Fields):
    key: str = ""
    value: Any = None


class _Text(_Fields):
    string_value: str | None = None


class _TextAttribute(_Fields):
    key: str = ""
    value: _Text | None = None


class _Status(_Fields):
    code: int | str = 0


class _OtlpSpan(_Fields):
    trace_id: str
    span_id: str
    parent_span_id: str | None = None
    trace_state: str | None = None
    name: str | None = None
    kind: int | str | None = None
    start_time_unix_nano: int = 0
    end_time_unix_nano: int = 0
    attributes: Raw = Raw(b"[]")
    status: _Status | None = None


class _Scope(_Fields):
    spans: list[Raw] | None = None


class _Resource(_Fields):
    attributes: list[_TextAttribute] | None = None


class _ResourceSpans(_Fields):
    resource: _Resource | None = None
    scope_spans: list[_Scope] | None = None
    instrumentation_library_spans: list[_Scope] | None = None


class _OtlpExport(_Fields):
    resource_spans: list[Raw] | None = None
    # Tempo and Jaeger wrap it in these.
    batches: list[Raw] | None = None
    trace: "_OtlpExport | None" = None
    result: "_OtlpExport | None" = None


class _Endpoint(_Fields):
    service_name: str | None = None


class _Reference(Struct, gc=False, order=True, rename={"kind": "refType", "span": "spanID"}):
    kind: str = "CHILD_OF"
    span: str = ""


_JAEGER_NAMES = {"trace": "traceID", "span": "spanID", "owner": "processID"}
_JAEGER_NAMES |= {"name": "operationName", "start": "startTime"}


class _JaegerSpan(Struct, gc=False, rename=_JAEGER_NAMES):
    trace: str
    span: str
    name: str = ""
    owner: str = ""
    process: _Endpoint | None = None
    references: list[_Reference] | None = None
    start: int = 0
    duration: int = -1
    tags: list[_Attribute] | None = None


class _JaegerExport(_Fields):
    data: "list[Raw] | _JaegerExport | None" = None
    spans: list[Raw] | None = None
    processes: dict[str, _Endpoint] | None = None


class _ZipkinSpan(_Fields):
    trace_id: str
    id: str
    parent_id: str | None = None
    name: str | None = None
    kind: str | None = None
    timestamp: int | None = None
    duration: int | None = None
    local_endpoint: _Endpoint | None = None
    remote_endpoint: _Endpoint | None = None
    tags: dict[str, Any] | None = None


class _PrintedSpan(Struct, gc=False):
    """As the console exporter of OpenTelemetry's Python SDK prints it."""

    name: str
    context: dict[str, str]
    kind: str
    parent_id: str | None
    start_time: datetime
    end_time: datetime
    status: dict[str, str]
    attributes: dict[str, Any]
    resource: dict[str, Any]


_Spans = Iterator[Span]
_Reader = Callable[[Any], _Spans]
_decode_otlp = Decoder(_OtlpExport | list[Raw]).decode
_decode_resource = Decoder(_ResourceSpans).decode
_decode_otlp_span = Decoder(_OtlpSpan, strict=False).decode  # since its times are text
_decode_attributes = Decoder(list[_TextAttribute] | None).decode
_decode_jaeger = Decoder(_JaegerExport | list[Raw]).decode
_decode_jaeger_span = Decoder(_JaegerSpan, strict=False).decode
_decode_zipkin = Decoder(_ZipkinSpan | list[Raw], strict=False).decode
_decode_printed = Decoder(_PrintedSpan | list[Raw]).decode


def reader_for(head: str) -> _Reader | None:
    """The reader of the format that begins with this text, if it is one of traces."""
    marks: dict[_Reader, tuple[str, ...]] = {
        _otlp: ("resourceSpans|scopeSpans|instrumentationLibrarySpans",),
        _jaeger: ("spans", "spanID", "operationName"),
        _zipkin: ("traceId", "localEndpoint"),
        _printed: ("context", "span_id", "parent_id", "start_time"),
    }
    for reader, keys in marks.items() if re.search(r"(?m)^[ \t]*[{\[]", head[:1000]) else ():
        if all(re.search(rf'"(?:{key})"\s*:', head) for key in keys):
            return reader
    return None


def _otlp(text: Any) -> _Spans:
    if isinstance(export := _decode_otlp(text), list):
        yield from (span for entry in export for span in _otlp(entry))
        return
    export = export.trace or export.result or export
    for entry in export.resource_spans or export.batches or ():
        own = _decode_resource(entry)
        service = _texts(own.resource and own.resource.attributes).get("service.name") or UNNAMED
        for scope in own.scope_spans or own.instrumentation_library_spans or ():
            for span in map(_decode_otlp_span, scope.spans or ()):
                kind = _KINDS.get(span.kind, Kind.INTERNAL)
                yield Span(
                    span.trace_id,
                    span.span_id,
                    span.parent_span_id,
                    service,
                    span.name or "",
                    _peer(_texts(_decode_attributes(span.attributes))) if kind in _SENDING else "",
                    kind,
                    bool(span.status and span.status.code in (2, "STATUS_CODE_ERROR")),
                    span.start_time_unix_nano,
                    span.end_time_unix_nano,
                    _share_kept(span.trace_state) if span.trace_state else 0.0,
                )


def _texts(attributes: Any) -> dict[str, str]:
    return {own.key: own.value.string_value for own in attributes or () if own.value}


def _share_kept(state: str) -> float:
    """OpenTelemetry's samplers record the share that they drop, as a hexadecimal fraction."""
    found = re.search(r"\bot=(?:[^,]*;)?th:([0-9a-f]{1,14})\b", state)
    return 1 - int(found[1], 16) / 16 ** len(found[1]) if found else 0.0


def _jaeger(text: Any) -> _Spans:
    export = _decode_jaeger(text)
    if isinstance(export := getattr(export, "data", None) or export, list):
        yield from (span for entry in export for span in _jaeger(entry))
        return
    for span in map(_decode_jaeger_span, export.spans or ()):
        tags = {tag.key: tag.value for tag in span.tags or ()}
        process = (export.processes or {}).get(span.owner) or span.process
        kind = _KINDS.get(str(tags.get("span.kind")), Kind.INTERNAL)
        # CHILD_OF sorts before FOLLOWS_FROM.
        reference = min(span.references) if span.references else None
        follows = reference and reference.kind != "CHILD_OF" and kind not in _SENDING
        chance = tags.get("sampler.type") == "probabilistic" and tags.get("sampler.param")
        yield Span(
            span.trace,
            span.span,
            reference.span if reference else None,
            (process and process.service_name) or UNNAMED,
            span.name,
            _peer(tags) if kind in _SENDING else "",
            Kind.CONSUMER if follows else kind,
            tags.get("error") in (True, "true") or tags.get("otel.status_code") == "ERROR",
            1000 * span.start,
            1000 * (span.start + span.duration),
            chance if isinstance(chance, float) else 0.0,
        )


def _zipkin(text: Any) -> _Spans:
    if isinstance(span := _decode_zipkin(text), list):
        yield from (own for entry in span for own in _zipkin(entry))
        return
    kind, tags, start = _KINDS.get(span.kind, Kind.INTERNAL), span.tags or {}, span.timestamp or 0
    remote = span.remote_endpoint and span.remote_endpoint.service_name
    yield Span(
        span.trace_id,
        span.id,
        span.parent_id,
        (span.local_endpoint and span.local_endpoint.service_name) or UNNAMED,
        span.name or "",
        remote or _peer(tags) if kind in _SENDING else "",
        kind,
        "error" in tags,
        1000 * start,
        0 if span.duration is None else 1000 * (start + span.duration),
        0.0,
    )


def _printed(text: Any) -> _Spans:
    if isinstance(span := _decode_printed(text), list):
        yield from (own for entry in span for own in _printed(entry))
        return
    kind, resource = _KINDS.get(span.kind, Kind.INTERNAL), span.resource.get("attributes")
    yield Span(
        span.context.get("trace_id", ""),
        span.context.get("span_id", ""),
        span.parent_id,
        str((isinstance(resource, dict) and resource.get("service.name")) or UNNAMED),
        span.name,
        _peer(span.attributes) if kind in _SENDING else "",
        kind,
        span.status.get("status_code") == "ERROR",
        1000 * round(1e6 * span.start_time.timestamp()),
        1000 * round(1e6 * span.end_time.timestamp()),
        0.0,
    )


def _peer(attributes: Mapping[str, Any]) -> str:
    """Whom a client's span calls. Two databases of one kind are told apart by their names."""
    if not (keys := [key for key in _PEER_KEYS.keys() & attributes.keys() if attributes[key]]):
        return ""
    key = min(keys, key=_PEER_KEYS.__getitem__)
    peer = str(attributes[key])
    if key.startswith("db."):
        return f"{peer} {next(filter(None, map(attributes.get, _DATABASES)), '')}".strip()
    return "".join(_HOST.findall(peer)) if "url" in key else peer
