"""What the commands print of a cube's ledger."""

import json
from collections.abc import Mapping
from typing import Any

from deepsthf.cli.console import say
from deepsthf.errors import InputError


def say_counts(attrs: Mapping[Any, Any]) -> None:
    from deepsthf.products.cube.ledger import COUNTS

    if COUNTS not in attrs:
        return
    counts = json.loads(attrs[COUNTS])
    say("Files: {found} found = {used} used + {twins} twins + {left_out} left out".format(**counts))
    remarks = {
        "without_cloud_mask": "had no cloud mask applied",
        "brightness_only": "had only a brightness temperature, so their flux is too low",
        "not_recorded": "are older than the ledger: their weather and masks are not recorded",
    }
    for key, remark in remarks.items():
        if counts.get(key):
            say(f"{counts[key]} of {counts['overpasses']} overpasses {remark}")


def say_files(url: str) -> None:
    """What became of each file, and what went with each overpass."""
    from deepsthf.products.cube.ledger import UNKNOWN, Ledger
    from deepsthf.products.opening import open_stored
    from deepsthf.products.overwrite import is_cube
    from deepsthf.products.store import Store

    attrs = open_stored(url).attrs
    if not is_cube(attrs, has_cell_area=False):
        raise InputError(f"{url} is not a cube as `daily` wrote it. Only that lists its files.")
    ledger = Ledger(Store(url), attrs)
    for day, records in ledger.days.items():
        for record in records.values():
            say(f"{day}  used: {record.image.path}")
            for companion in record.companions:
                say(f"    with {companion.path}")
            say(f"    cloud mask: {record.cloud_mask}")
            for what, used in {
                "weather": record.weather,
                "concentration": record.concentration,
            }.items():
                names = ", ".join(used.files or used.names) or "constants" if used else "none"
                say(f"    {what}: {names if record.is_known else UNKNOWN}")
    _, twins, left_out = ledger.fates()
    for path, original in twins.items():
        say(f"twin: {path}, with {original}")
    for path, reason in left_out.items():
        say(f"left out: {path}: {reason}")
