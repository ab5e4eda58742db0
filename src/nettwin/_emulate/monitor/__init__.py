"""The loggers that stamp packets in the kernel, and the agent that gathers their stamps."""
