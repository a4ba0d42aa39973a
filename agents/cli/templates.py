"""The template command: a blank workbook for a market or a study."""

from pathlib import Path

from matching_gym.files.template import write_template

from . import options
from .options import Args, Commands


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, template)
    parser.add_argument("file", type=Path, metavar="FILE.xlsx", help="the workbook to write")
    options.add_overwrite_option(parser)


def template(args: Args) -> None:
    """Write a blank workbook, in the layout that needs no guess."""
    options.check_writable(args.file, args)
    write_template(args.file)
    print(f"Wrote {args.file}. Its first sheet says how to fill it in.")
    print(f"Then check it with: matching-gym market --table {args.file}")
