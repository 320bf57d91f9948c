// Puts the pieces on the main conveyor, one for each letter, and then starts again.
FUNCTION_BLOCK Feeder
    EVENT_INPUT REQ WITH Pieces; END_EVENT
    EVENT_OUTPUT CNF WITH Kind; END_EVENT
    VAR_INPUT Pieces : STRING[32]; END_VAR
    VAR_OUTPUT Kind : STRING[1]; END_VAR
    VAR Place : DINT; END_VAR
    ALGORITHM REQ
        Place := SEL(Place < LEN(Pieces), 1, Place + 1);
        Kind := MID(Pieces, 1, Place);
    END_ALGORITHM
END_FUNCTION_BLOCK
