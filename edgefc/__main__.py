"""`python -m edgefc`."""

from edgefc.cli.main import main

if __name__ == "__main__":
    main()
