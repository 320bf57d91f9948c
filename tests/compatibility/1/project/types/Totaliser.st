TYPE Grade : (Fair, Good); END_TYPE

FUNCTION_BLOCK Totaliser
    EVENT_INPUT REQ WITH Step; CHECK; END_EVENT
    VAR_INPUT Step : DINT; END_VAR
    VAR RETAIN Total : DINT; Label : STRING; Recent : ARRAY[1..2] OF LREAL; Quality : Grade; END_VAR

    ALGORITHM REQ
        Total := Total + Step;
        Label := 'used';
        Recent[2] := 0.5;
        Quality := Good;
    END_ALGORITHM
    ALGORITHM CHECK Recent[Total] := 0.0; END_ALGORITHM
END_FUNCTION_BLOCK
