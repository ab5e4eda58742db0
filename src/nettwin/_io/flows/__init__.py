"""The flows among many hosts, from captures and flow logs."""

MAX_FLOW_BYTES = 1e15
