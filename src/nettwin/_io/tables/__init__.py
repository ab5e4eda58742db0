"""Delimited tables, as scripts and spreadsheets write them."""
