"""All that touches the kernel or another host: namespaces, the data plane, loggers and agents."""
