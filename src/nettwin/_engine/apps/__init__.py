"""What sends, above the transport or without one."""
