"""The logs and link traces of Mahimahi and Pantheon."""
