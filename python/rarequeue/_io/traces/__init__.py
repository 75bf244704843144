"""Files of traces, as OpenTelemetry, Jaeger and Zipkin export them."""
