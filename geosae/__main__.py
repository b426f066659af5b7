"""`python -m geosae`."""

from geosae.cli import main

main()
