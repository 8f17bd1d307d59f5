"""The line of a notebook in which a student types their id."""

import re

# The value may lack its quotes, have those of a word processor, or stand in brackets or in str().
_VALUE = (
    r"""(?:(?:str)?\( *)?(?:(?P<quote>["'])(?P<exact>.*?)(?P=quote)|[“”]?(?P<bare>[\w.@-]+)[“”]?)"""
    r"""(?: *\))?(?= *;? *(?:#|$))"""
)
_LINE = re.compile(rf"(?m)^(?P<start>student_id\b[^=\n]*=) *{_VALUE}")


def typed_ids(code: str) -> list[str]:
    ids = []
    for found in _LINE.finditer(code):
        if found["bare"]:  # which may name a variable that holds the id
            assigned = re.compile(rf"(?m)^{re.escape(found['bare'])} *= *{_VALUE}")
            found = [found, *assigned.finditer(code, 0, found.start())][-1]
        ids.append(found["bare"] or found["exact"])
    return ids


def with_id(code: str, student_id: str) -> str:
    return _LINE.sub(lambda found: f"{found['start']} {student_id!r}", code)
