"""Operations on the objects of plain classes, whose attributes' types are inferred."""
