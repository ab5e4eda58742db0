"""Twins from the files that people have: one host's capture, and throughput logs."""

from benchmarks.everyday import captures, lab_files, public_paths


def main() -> None:
    print("Errors in per cent: median (90th percentile)\n")
    lab_files.main()
    public_paths.main()
    captures.main()
