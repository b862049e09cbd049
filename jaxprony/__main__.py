"""`python -m jaxprony` is the `jaxprony` command."""

from jaxprony._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
