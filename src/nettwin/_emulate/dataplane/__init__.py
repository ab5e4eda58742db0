"""The data plane: real packets cross the engine's links, paced by the monotonic clock."""
