"""The flags that several commands share."""

from typing import Annotated, Any

import typer


def option(text: str, metavar: str) -> Any:
    """Describe a flag, whose text gives its default."""
    return typer.Option(help=text, metavar=metavar, show_default=False)


Subjects = Annotated[str | None, option("Such as 1,2 or 1-5. Default: all.", "LIST")]
Sessions = Annotated[str | None, option("Sessions to use. Default: all.", "LIST")]
Events = Annotated[
    str | None, option("Classes, such as left_hand,right_hand or left=1,right=2.", "LIST")
]
Pattern = Annotated[
    str | None,
    option(
        "How paths name subjects, sessions and classes, such as {subject}/{session}/{label}/*.csv.",
        "PATTERN",
    ),
]
Rate = Annotated[float | None, option("The sampling rate of files that do not state it.", "HZ")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Any key of a study, such as training.lr=0.001."
    ),
]


Device = Annotated[str, option("auto (the default), cpu, cuda, cuda:1 or mps.", "NAME")]
Jobs = Annotated[int, option("Fits at once; -1 is one for each core. Default: 1.", "N")]
