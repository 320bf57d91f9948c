// In millimetres.
TYPE Position : STRUCT X, Y, Z : REAL; END_STRUCT END_TYPE
