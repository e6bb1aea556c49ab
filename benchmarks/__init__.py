"""Speed, memory and quality beside the installed peers. Run `python -m benchmarks --help`."""
