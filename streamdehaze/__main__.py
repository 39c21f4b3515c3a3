"""`python -m streamdehaze`."""

from streamdehaze.cli import main

if __name__ == "__main__":
    main()
