// Turns Q on and off, and counts how often it came on.
FUNCTION_BLOCK Blinker
    EVENT_INPUT
        TICK;
    END_EVENT
    EVENT_OUTPUT
        CNF WITH Q, Blinks;
    END_EVENT
    VAR_OUTPUT
        Q : BOOL;
        Blinks : UDINT;
    END_VAR

    EC_STATES
        Dark : TurnOff -> CNF;
        Lit : TurnOn -> CNF;
    END_STATES
    EC_TRANSITIONS
        Dark TO Lit := TICK;
        Lit TO Dark := TICK;
    END_TRANSITIONS

    ALGORITHM TurnOn
        Q := TRUE;
        Blinks := Blinks + 1;
    END_ALGORITHM
    ALGORITHM TurnOff
        Q := FALSE;
    END_ALGORITHM
END_FUNCTION_BLOCK
