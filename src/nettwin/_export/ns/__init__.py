"""Twins and networks for ns-3 and ns-2."""
