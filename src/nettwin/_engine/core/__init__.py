"""Events, packets and the records of a flow."""
