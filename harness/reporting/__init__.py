"""What a person reads: the summary and page of a solve, and the reports of benchmarks and sweeps."""
