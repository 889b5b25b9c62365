"""Run the `gridflock` command as `python -m gridflock`."""

from gridflock.cli.main import main

if __name__ == "__main__":
    main()
