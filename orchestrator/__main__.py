"""`python -m orchestrator` is the `dsisd` command."""

from orchestrator.cli import main

if __name__ == "__main__":
    main()
