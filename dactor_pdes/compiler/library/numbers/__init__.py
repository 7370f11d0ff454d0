"""Operations on numbers and arrays, with Python's and NumPy's values."""
