// Sets the pins. It has no matrix: the recognition orders its scenario by number.
FUNCTION_BLOCK Pinning
    EVENT_INPUT
        Choose : RECONFIGURATION WITH Method;
        Ready4Pinning WITH Depth;
        PinningOk;
        PinningBad;
    END_EVENT
    EVENT_OUTPUT
        Finished : RECONFIGURATION WITH Used;
        Pierce WITH Stroke, Pins;
        NextPin;
        Failed;
        CallSurgeon;
    END_EVENT
    VAR_INPUT RECONFIGURATION Method : UINT; END_VAR
    VAR_INPUT Depth : REAL; END_VAR
    VAR_OUTPUT RECONFIGURATION Used : UINT; END_VAR
    VAR_OUTPUT Stroke : REAL; Pins : USINT; END_VAR

    SCENARIO Manual := 3 FALLBACK
        EC_STATES Idle; HandingOver : -> CallSurgeon; END_STATES
        EC_TRANSITIONS
            Idle TO HandingOver := Choose;
            HandingOver TO Idle := 1;
            // The arm may have set out, and is let go.
            Idle TO Idle := Ready4Pinning;
        END_TRANSITIONS
    END_SCENARIO

    SCENARIO Single := 1
        EC_STATES Idle; Piercing : FirstPin -> Pierce; END_STATES
        ERROR_STATES Loose : -> Failed; END_STATES
        EC_TRANSITIONS
            Idle TO Piercing := Ready4Pinning;
            Piercing TO Idle := PinningOk;
            Piercing TO Loose := PinningBad;
        END_TRANSITIONS
    END_SCENARIO

    SCENARIO Double := 2
        EC_STATES
            Idle;
            First : FirstPin -> Pierce;
            Between : -> NextPin;
            Second : FurtherPin -> Pierce;
        END_STATES
        ERROR_STATES Loose : -> Failed; END_STATES
        EC_TRANSITIONS
            Idle TO First := Ready4Pinning;
            First TO Between := PinningOk;
            Between TO Second := Ready4Pinning;
            Second TO Idle := PinningOk;
            First TO Loose := PinningBad;
            Second TO Loose := PinningBad;
        END_TRANSITIONS
    END_SCENARIO

    ALGORITHM FirstPin Pins := 1; Stroke := Depth; END_ALGORITHM
    ALGORITHM FurtherPin Pins := Pins + 1; Stroke := Depth; END_ALGORITHM
END_FUNCTION_BLOCK
