"""From the spans of traces to a network of queues that call each other."""
