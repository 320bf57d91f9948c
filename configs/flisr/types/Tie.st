// The control of a tie switch between the sides A and B. It closes if one has room for the other's
// load, and tells what side A then still lacks, and what it has left.
FUNCTION_BLOCK Tie
EVENT_INPUT Balance WITH NeedA, SpareA, NeedB, SpareB, IsCut; END_EVENT
EVENT_OUTPUT Operate WITH Close, Lack, Left; END_EVENT
VAR_INPUT NeedA, SpareA, NeedB, SpareB : INT; IsCut : BOOL; END_VAR
VAR_OUTPUT Close : BOOL; Lack, Left : INT; END_VAR

MATRIX
    HelpA  : ON Balance IF NOT IsCut AND NeedA > 0 THEN RestoreA;
    HelpB  : ON Balance IF NOT IsCut AND NeedA <= 0 AND NeedB > 0 THEN RestoreB;
    Others : ON Balance THEN Apart;
END_MATRIX

SCENARIO Apart := 1
    EC_STATES Idle; Opening : Open -> Operate; END_STATES
    EC_TRANSITIONS Idle TO Opening := Balance; Opening TO Idle := 1; END_TRANSITIONS
END_SCENARIO

SCENARIO RestoreA := 2
    EC_STATES Idle; Feeding : Feed -> Operate; Refusing : Open -> Operate; END_STATES
    EC_TRANSITIONS
        Idle TO Feeding := Balance[SpareB >= NeedA];
        Idle TO Refusing := Balance;
        Feeding TO Idle := 1;
        Refusing TO Idle := 1;
    END_TRANSITIONS
    ALGORITHM Feed Close := TRUE; Lack := 0; Left := SpareB - NeedA; END_ALGORITHM
END_SCENARIO

SCENARIO RestoreB := 3
    EC_STATES Idle; Feeding : Feed -> Operate; Refusing : Open -> Operate; END_STATES
    EC_TRANSITIONS
        Idle TO Feeding := Balance[SpareA >= NeedB];
        Idle TO Refusing := Balance;
        Feeding TO Idle := 1;
        Refusing TO Idle := 1;
    END_TRANSITIONS
    ALGORITHM Feed Close := TRUE; Lack := 0; Left := SpareA - NeedB; END_ALGORITHM
END_SCENARIO

ALGORITHM Open Close := FALSE; Lack := NeedA; Left := SpareA; END_ALGORITHM
END_FUNCTION_BLOCK
