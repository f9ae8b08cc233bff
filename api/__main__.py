"""`python -m quasilink`."""

from quasilink.cli import main

main()
