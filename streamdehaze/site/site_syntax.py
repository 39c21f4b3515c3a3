"""Say why a site file is not valid TOML. No line is repeated, since it may hold a password."""

import re
import unicodedata

WINDOWS_PATH_ADVICE = r"put a Windows path in single quotes, as 'D:\video'"

_CURLY_QUOTES = "“”„‟«»\u2018\u2019\u201a\u00b4`"
_VALUE = r"^[^=]*=\s*"
# The first pattern that the faulty line matches gives the advice.
_MISTAKES = (
    (r"^\s*\{\\rtf", "this is rich text; save the file as plain text"),
    (r"^\s*(;|//)", "a comment starts with #"),
    (r"^\s*```", "leave out the lines of ``` that came with the copied text"),
    (r"^\s*\[cameras\.[^]\"']*[^]\w.\s-]", 'put such a name in quotes, as [cameras."Küche"]'),
    (r"^\s*\[cameras\.[\w-]+ +\w", "a camera's name has no spaces; write [cameras.front-door]"),
    (r"^\s*[\w-]+\s*:", "write = after a key, not a colon"),
    (r"^\s*[\w-]+( +[\w-]+)+\s*=", "a key has no spaces; join its words with _"),
    (_VALUE + r"(?i:true|false|yes|no|on|off)\s*(#|$)", "write true or false, in lower case"),
    (_VALUE + r"((?i:none|null|nil)\s*)?(#|$)", "to leave a key unset, leave out its line"),
    (_VALUE + r"\[?\s*\(", "a list goes in square brackets, as [[0, 0, 400, 40]]"),
    (_VALUE + r"\{[^=]*:", 'write = inside braces, as {b = "4M"}'),
    (_VALUE + r"(\d+,|\.)\d+\s*(#|$)", "write a number with a point and a digit before it, as 0.5"),
    (_VALUE + r"0\d+\s*(#|$)", "a number has no leading 0; if it is text, put it in quotes"),
    (_VALUE + r"(\"[^\"]*\"|'[^']*'|[\d.]+)\s*(;|//|,\s*$)", "only a # comment may follow a value"),
    (_VALUE + r"(r?\"\"?)?([A-Za-z]:|\.*)\\", WINDOWS_PATH_ADVICE),
    (_VALUE + r"\".*\\", "put text that holds a backslash in single quotes"),
    (_VALUE + r"(\"[^\"]*|'[^']*)$", "the closing quote is missing"),
    (_VALUE + r"[^\s\"'\[{]", 'put text in quotes, as "30d" or "auto"'),
)


def explain(text: str, complaint: str) -> str:
    """Return a message for a file's text, given what the TOML parser has said of it."""
    if "\0" in text:
        return "not valid TOML, nor plain text; save the file as UTF-8"
    lines = text.split("\n")
    if position := re.search(r"at line (\d+)", complaint):
        number = int(position[1])
    else:  # the parser ran to the end, as it does in search of a closing single quote
        is_open = [bool(re.match(_VALUE + "'[^']*$", line)) for line in lines]
        number = is_open.index(True) + 1 if any(is_open) else len(lines)
    advice = _advice(lines[number - 1], complaint)
    return f"not valid TOML: line {number}: {advice}" if advice else f"not valid TOML: {complaint}"


def _advice(line: str, complaint: str) -> str | None:
    if re.search("twice|overwrite", complaint):
        return "this key or [table] was already given above"
    # Outside straight quotes and comments, only ASCII has any meaning.
    bare = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", lambda part: " " * len(part[0]), line)
    for place, character in enumerate(bare, 1):
        if character in _CURLY_QUOTES and "```" not in line:
            return f'{character} at column {place} is not a straight quote; type " instead'
        if not (character.isascii() or character.isalnum()):
            name = unicodedata.name(character, "control character").lower()
            cure = "type a plain space" if character.isspace() else "retype it or put it in quotes"
            cure = cure if character.isprintable() or character.isspace() else "delete it"
            return f"column {place} has a special character ({name}); {cure}"
    mistakes = (advice for pattern, advice in _MISTAKES if re.match(pattern, line, re.ASCII))
    return next(mistakes, None)
