"""The entry point of the command line."""

from testroll.cli._interrupts import handle_interrupts


def main() -> None:
    handle_interrupts()  # before the imports, which take long enough to be interrupted
    from testroll.cli import _app

    _app.main()


if __name__ == "__main__":
    main()
