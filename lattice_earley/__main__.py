"""The program's first moments, in which Ctrl-C just ends it."""


def run() -> None:
    try:
        import signal

        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
    except KeyboardInterrupt:
        raise SystemExit(130) from None
    from lattice_earley.cli import main

    main()


if __name__ == "__main__":
    run()
