"""The line of a notebook in which a student types their id."""

import re

# The value may lack its quotes, or have those of a word processor.
_LINE = re.compile(
    r"""(?m)^(?P<start>student_id\b[^=\n]*=) *"""
    r"""(?:(?P<quote>["'])(?P<exact>.*?)(?P=quote)|[“”]?(?P<bare>[\w.@-]+)[“”]?)(?= *(?:#|$))"""
)


def typed_ids(code: str) -> list[str]:
    return [found["bare"] or found["exact"] for found in _LINE.finditer(code)]


def with_id(code: str, student_id: str) -> str:
    return _LINE.sub(lambda found: f"{found['start']} {student_id!r}", code)
