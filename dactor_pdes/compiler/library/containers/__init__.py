"""Operations on labels, tuples, lists, dicts and dataclasses."""
