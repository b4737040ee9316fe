"""Names as people type them: in any letter case, and sometimes misspelt."""

import difflib
import re
from collections.abc import Iterable


def folded(name: str) -> str:
    """Return the form in which names are compared: "L_Shape", "l shape" and "l-shape" are one."""
    return re.sub(r"[\s_-]+", "", name).casefold()


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, with a leading space, or "" if none is near."""
    by_form = {folded(option): option for option in known}
    typed = folded(name)[:100]
    near = difflib.get_close_matches(typed, by_form, n=1) or [
        form for form in by_form if len(typed) > 2 and form.startswith(typed)
    ]
    return f" Did you mean {by_form[near[0]]!r}?" if near else ""


def shown(value: object) -> str:
    """Return the repr of a user's value, shortened to fit a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # an integer of thousands of digits, or endless nesting
        return "a value too large to show"
    return text if len(text) <= 80 else f"{text[:60]} ... {text[-12:]}"
