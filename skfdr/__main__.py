"""``python -m skfdr``."""

from skfdr._command import main

__all__ = ["main"]

if __name__ == "__main__":
    main()
