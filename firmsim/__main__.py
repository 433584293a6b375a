"""`python -m firmsim` is the `firmsim` command."""

from firmsim.cli import main

if __name__ == "__main__":
    main()
