// Fills at full speed from below Low until above High.
FUNCTION_BLOCK OnOffControl
    EVENT_INPUT
        REQ WITH Level, Low, High;
    END_EVENT
    EVENT_OUTPUT
        CNF WITH Demand;
    END_EVENT
    VAR_INPUT
        Level, Low, High : LREAL;
    END_VAR
    VAR_OUTPUT
        Demand : LREAL;
    END_VAR

    EC_STATES
        Draining : Stand -> CNF;
        Filling : Fill -> CNF;
    END_STATES
    EC_TRANSITIONS
        Draining TO Filling := REQ[Level < Low];
        Draining TO Draining := REQ;
        Filling TO Draining := REQ[Level > High];
        Filling TO Filling := REQ;
    END_TRANSITIONS

    ALGORITHM Stand
        Demand := 0.0;
    END_ALGORITHM
    ALGORITHM Fill
        Demand := 100.0;
    END_ALGORITHM
END_FUNCTION_BLOCK
