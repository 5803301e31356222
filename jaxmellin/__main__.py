"""`python -m jaxmellin`."""

from jaxmellin.cli.app import main

if __name__ == "__main__":
    main()
