"""The one place where the bytes of a user's file become text."""

import json


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and drop byte order marks."""
    from bs4 import UnicodeDammit

    if not data:
        return ""
    # A statistical detector misreads short tables. Latin-1 has the five bytes that cp1252 lacks.
    encodings = [json.detect_encoding(data), "cp1252", "latin-1"]
    text = UnicodeDammit(data, user_encodings=encodings).unicode_markup
    # Files that were joined have a mark at the start of each part.
    return str(text).replace("\ufeff", "")
