"""`python -m fpstab`."""

from fpstab.cli import main

if __name__ == "__main__":
    main()
