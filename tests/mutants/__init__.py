"""Shows that the tests of the kernels can fail: see `make mutants` in docs/development.md."""
