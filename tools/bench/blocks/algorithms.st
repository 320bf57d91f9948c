// Each of these has a twin in src/plain.rs, which must end on the same Out.

FUNCTION_BLOCK Pid
EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF WITH Out; END_EVENT VAR_OUTPUT Out : LREAL; END_VAR
VAR Setpoint : LREAL := 50.0; Gain : LREAL := 2.0; Rate : LREAL := 0.3; Lead : LREAL := 0.05;
    Integral, Before, Slope : LREAL; END_VAR
ALGORITHM REQ
    VAR_TEMP Error, Wanted, Drive : LREAL; END_VAR
    Error := Setpoint - Out;
    Slope := Slope + 0.2 * (Error - Before - Slope);
    Before := Error;
    Wanted := Gain * Error + Integral + Lead * Slope;
    Drive := LIMIT(-100.0, Wanted, 100.0);
    IF Drive = Wanted THEN Integral := Integral + Rate * Error; END_IF;
    // The plant is a first-order lag.
    Out := Out + 0.05 * (Drive - Out);
    IF ABS(Error) < 0.01 THEN Setpoint := -Setpoint; END_IF;
END_ALGORITHM
END_FUNCTION_BLOCK

FUNCTION_BLOCK Filter
EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF WITH Out; END_EVENT VAR_OUTPUT Out : LREAL; END_VAR
VAR Samples : ARRAY[0..31] OF REAL; Taps : ARRAY[0..31] OF REAL := [8(0.01), 16(0.05), 8(0.015)];
    Newest, i : DINT; Seed : UDINT; Sum : REAL; END_VAR
ALGORITHM REQ
    Seed := Seed * 1664525 + 1013904223;
    Newest := (Newest + 1) MOD 32;
    Samples[Newest] := TO_REAL(Seed / 65536);
    Sum := 0.0;
    FOR i := 0 TO 31 DO Sum := Sum + Taps[i] * Samples[(Newest + i) MOD 32]; END_FOR;
    Out := Sum;
END_ALGORITHM
END_FUNCTION_BLOCK

FUNCTION_BLOCK Median
EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF WITH Out; END_EVENT VAR_OUTPUT Out : LREAL; END_VAR
VAR Values : ARRAY[0..30] OF UDINT; Seed, Next : UDINT; i, j : DINT; END_VAR
ALGORITHM REQ
    FOR i := 0 TO 30 DO
        Seed := Seed * 1664525 + 1013904223;
        Next := Seed / 65536;
        j := i;
        WHILE j > 0 DO
            IF Values[j - 1] <= Next THEN EXIT; END_IF;
            Values[j] := Values[j - 1];
            j := j - 1;
        END_WHILE;
        Values[j] := Next;
    END_FOR;
    Out := Values[15];
END_ALGORITHM
END_FUNCTION_BLOCK

FUNCTION_BLOCK Checksum
EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF WITH Out; END_EVENT VAR_OUTPUT Out : LREAL; END_VAR
VAR Frame : ARRAY[0..63] OF BYTE; Crc : WORD; Next, i, k : DINT; END_VAR
ALGORITHM REQ
    Next := (Next + 1) MOD 64;
    Frame[Next] := TO_BYTE(Crc);
    Crc := 16#FFFF;
    FOR i := 0 TO 63 DO
        Crc := Crc XOR Frame[i];
        FOR k := 1 TO 8 DO
            IF Crc.%X0 THEN Crc := SHR(Crc, 1) XOR 16#A001; ELSE Crc := SHR(Crc, 1); END_IF;
        END_FOR;
    END_FOR;
    Out := TO_UINT(Crc);
END_ALGORITHM
END_FUNCTION_BLOCK

FUNCTION_BLOCK Observer
EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF WITH Out; END_EVENT VAR_OUTPUT Out : LREAL; END_VAR
VAR Model : ARRAY[0..7, 0..7] OF LREAL := [20(0.1), 20(-0.05), 24(0.11)];
    State, Next : ARRAY[0..7] OF LREAL; Seed : UDINT; Sum : LREAL; i, k : DINT; END_VAR
ALGORITHM REQ
    Seed := Seed * 1664525 + 1013904223;
    FOR i := 0 TO 7 DO
        Sum := TO_LREAL(Seed);
        FOR k := 0 TO 7 DO Sum := Sum + Model[i, k] * State[k]; END_FOR;
        Next[i] := Sum;
    END_FOR;
    State := Next;
    Out := State[3];
END_ALGORITHM
END_FUNCTION_BLOCK

FUNCTION_BLOCK Message
EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF WITH Out; END_EVENT VAR_OUTPUT Out : LREAL; END_VAR
VAR Tag : STRING := 'Line3.Filler.Tank'; Line, Field : STRING; Count, Place : DINT; END_VAR
ALGORITHM REQ
    Count := (Count + 7) MOD 10000;
    Line := CONCAT(Tag, ';level=', TO_STRING(Count), ';state=running');
    Place := FIND(Line, 'level=');
    Field := MID(Line, 3, Place + 6);
    IF Field > '500' THEN Out := Out + LEN(Line); END_IF;
END_ALGORITHM
END_FUNCTION_BLOCK
