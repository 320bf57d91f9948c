// Judges a pin. `Holds` stands in for an X-ray.
FUNCTION_BLOCK Checker
    EVENT_INPUT Check WITH Holds; END_EVENT
    EVENT_OUTPUT PinningOk; PinningBad; END_EVENT
    VAR_INPUT Holds : BOOL; END_VAR
    EC_STATES Idle; Good : -> PinningOk; Bad : -> PinningBad; END_STATES
    EC_TRANSITIONS
        Idle TO Good := Check[Holds];
        Idle TO Bad := Check;
        Good TO Idle := 1;
        Bad TO Idle := 1;
    END_TRANSITIONS
END_FUNCTION_BLOCK
