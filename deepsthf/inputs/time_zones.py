"""What headings, notes and attributes say of the zone that times are in."""

import re

import numpy as np

_OFFSET = re.compile(r"(?:UTC|GMT)\s*([-+])\s*(\d\d?):?(\d\d)?", re.IGNORECASE)
_ZONE_LETTERS = r"\b(AK[SD]T|[AECMPNH][SD]T|[CEW]ES?T|[WE]GS?T|NZ[SD]T|[BJKL]ST|MSK|L[DS]?T)\b"
_LOCAL_TIME = r"(?i:(?<!greenwich )\b(local|standard|daylight|summer|solar|ship|mean) time)"
_ZONE_NAMED = r"(?i:(time ?zone|utc offset)(?!\W*(utc|gmt|z|0+)\b(?!\s*[-+]\s*0*[1-9])))"


def stated_offset(text: str) -> np.timedelta64 | None:
    """How far ahead of UTC a text such as "time (UTC-9)" says that its times are."""
    if (found := _OFFSET.search(text)) is None:
        return None
    minutes = 60 * int(found[2]) + int(found[3] or 0)
    return np.timedelta64(minutes if found[1] == "+" else -minutes, "m")


def is_local_heading(heading: str) -> bool:
    words = heading.replace("_", " ")
    return bool(re.search(rf"(?i:local)|\b(?!GMT)[A-Z]{{1,3}}[SDE]T\b|\bLT\b|{_LOCAL_TIME}", words))


def speaks_of_zone(notes: str) -> bool:
    """Whether free text names a time zone other than UTC."""
    words = notes.replace("_", " ")
    is_named = re.search(f"{_ZONE_LETTERS}|{_LOCAL_TIME}|{_ZONE_NAMED}", words)
    return bool(is_named or stated_offset(words))
