"""The command `skfdr screen`, as a script. It takes the same options."""

import sys

from skfdr.__main__ import main

if __name__ == "__main__":
    main(["screen", *sys.argv[1:]])
