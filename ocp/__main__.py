"""`python -m ocp`."""

from ocp.cli.main import main

if __name__ == "__main__":
    main()
