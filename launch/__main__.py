"""`python -m intersample.launch` is the `intersample` command."""

from intersample.launch.cli import main

main()
