// Turns a demand in percent into the pump's register value.
FUNCTION_BLOCK PumpDrive
    EVENT_INPUT
        REQ WITH Enable, Demand;
    END_EVENT
    EVENT_OUTPUT
        CNF WITH Speed, Raw, Cycles;
    END_EVENT
    VAR_INPUT
        Enable : BOOL;
        Demand : LREAL;
    END_VAR
    VAR_OUTPUT
        Speed : LREAL;
        Raw : WORD;
        Cycles : UDINT;
    END_VAR

    ALGORITHM REQ
        Speed := SEL(Enable, 0.0, LIMIT(0.0, Demand, 100.0));
        Raw := UINT_TO_WORD(LREAL_TO_UINT(Speed * 100.0));
        Cycles := Cycles + 1;
    END_ALGORITHM
END_FUNCTION_BLOCK
