"""``python -m cfma`` runs the command line."""

from cfma.cli import main

if __name__ == "__main__":
    main()
