"""A warning as a paper's reader needs it: what was found, without the advice to the programmer."""

import re

# Quotations and brackets are passed over, so that a full stop inside them ends nothing.
_END = re.compile(
    r"""(?<!\w)'[^']*'|"[^"]*"|\([^()]*\)|\b(?:et al|e\.g|i\.e|vs|U\.S)\."""
    r"|(?P<end>\.\s|[;:]\s(?:see|try|use|check)\s)"
)


def finding(warning: str) -> str:
    """A warning opens with its finding. That ends with the first sentence, or at a clause such as "; see ..."."""
    ends = (match.start() for match in _END.finditer(warning) if match["end"])
    return warning[: next(ends, None)].rstrip(". ") + "."
