"""What the tests of the file readers share."""

import io
import re
import warnings

import pytest


def cases(**arguments):
    """Give a test's tuples of arguments, each under its name."""
    return [pytest.param(*each, id=name) for name, each in arguments.items()]


def forms(**contents):
    """Run a test on the contents of each named file."""
    return pytest.mark.parametrize("contents", contents.values(), ids=list(contents))


def save(path, contents):
    """Write text or bytes, or let a function write the file. Gives the path as text."""
    if callable(contents):
        contents(path)
    else:
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return str(path)


def with_warning(expected, function, *arguments):
    """Call a reader, which must warn as the pattern `expected` says, or not at all for None."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments)
    said = "\n".join(str(each.message) for each in caught)
    assert re.search(expected, said) if expected else not said, said
    return result


def printed(writer, *arguments, **options):
    """Give the bytes that a library's writer puts in a file."""
    file = io.BytesIO()
    writer(file, *arguments, **options)
    return file.getvalue()
