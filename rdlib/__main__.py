"""`python -m rdlib` is the `rdlib` command."""

from rdlib._cli import main

if __name__ == "__main__":
    main(prog_name="rdlib")
