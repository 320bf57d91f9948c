// The level transmitter counts in hundredths of a percent.
FUNCTION_BLOCK LevelGauge
    EVENT_INPUT
        REQ WITH Raw;
    END_EVENT
    EVENT_OUTPUT
        CNF WITH Percent, Text;
    END_EVENT
    VAR_INPUT
        Raw : WORD;
    END_VAR
    VAR_OUTPUT
        Percent : LREAL;
        Text : STRING[8];
    END_VAR

    ALGORITHM REQ
        Percent := UINT_TO_LREAL(WORD_TO_UINT(Raw)) / 100.0;
        Text := CONCAT(UINT_TO_STRING(WORD_TO_UINT(Raw) / 100), ' %');
    END_ALGORITHM
END_FUNCTION_BLOCK
