"""Run the command as ``python -m braindecode_aug``."""

from .cli import app

if __name__ == "__main__":
    app(prog_name="braindecode-aug")
