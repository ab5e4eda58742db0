"""Classes of flows as continuous rates, which share queues with packets."""
