"""From sums of weights to an estimate with an error bar. Knows nothing of queues."""
