"""`python -m openspiel_hsvi` is the `openspiel-hsvi` command."""

from openspiel_hsvi.cli.main import main

main()
