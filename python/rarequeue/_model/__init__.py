"""Distributions, queues, networks and questions. Knows nothing of estimation."""
