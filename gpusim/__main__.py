"""`python -m gpusim` is the `gpusim` command."""

from gpusim.cli import main

if __name__ == "__main__":
    main()
