"""The packet engine. It does no I/O, is told the time, and is compiled by mypyc."""
