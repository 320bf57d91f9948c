// Every type has the events A, B, X and Y and the pins In and Out, so that any can stand for any other.
// Each folds what it sees into its state, so another order of events ends on other values.

FUNCTION_BLOCK Fold
EVENT_INPUT A WITH In; B; END_EVENT EVENT_OUTPUT X WITH Out; Y; END_EVENT
VAR_INPUT In : UDINT; END_VAR VAR_OUTPUT Out : UDINT; END_VAR
EC_STATES Idle; Folded : Add -> X; Passed : -> Y; END_STATES
EC_TRANSITIONS Idle TO Folded := A; Idle TO Passed := B; Folded TO Idle := 1; Passed TO Idle := 1; END_TRANSITIONS
ALGORITHM Add Out := Out * 31 + In + 7; END_ALGORITHM
END_FUNCTION_BLOCK

FUNCTION_BLOCK Both
EVENT_INPUT A WITH In; B WITH In; END_EVENT EVENT_OUTPUT X WITH Out; Y WITH Out; END_EVENT
VAR_INPUT In : UDINT; END_VAR VAR_OUTPUT Out : UDINT; END_VAR
ALGORITHM A Out := Out * 17 + In + 1; END_ALGORITHM
ALGORITHM B Out := Out / 3 + In; END_ALGORITHM
END_FUNCTION_BLOCK

// It starts in a state that it leaves for good, and emits in either order, once or not at all.
FUNCTION_BLOCK Choose
EVENT_INPUT A WITH In; B; END_EVENT EVENT_OUTPUT X WITH Out; Y WITH Out; END_EVENT
VAR_INPUT In : UDINT; END_VAR VAR_OUTPUT Out : UDINT; END_VAR
EC_STATES Fresh; Idle; Stirred : Stir; Left : -> X; Right : -> Y; Back : -> Y, Stir -> X; END_STATES
EC_TRANSITIONS
    Fresh TO Idle := 1;
    Idle TO Stirred := A;
    Idle TO Back := B;
    Stirred TO Left := [Out MOD 8 < 5];
    Stirred TO Right := [Out MOD 8 < 7];
    Stirred TO Idle := 1; Left TO Idle := 1; Right TO Idle := 1; Back TO Idle := 1;
END_TRANSITIONS
ALGORITHM Stir Out := Out * 5 + In + 3; END_ALGORITHM
END_FUNCTION_BLOCK

FUNCTION_BLOCK Rotate
EVENT_INPUT A WITH In; B; END_EVENT EVENT_OUTPUT X WITH Out; Y WITH Out; END_EVENT
VAR_INPUT In : UDINT; END_VAR VAR_OUTPUT Out : UDINT; END_VAR
EC_STATES One : -> X; Two : Add -> X; Three : -> Y; Four : Add -> X; Through : Add; END_STATES
EC_TRANSITIONS
    One TO Two := A; Two TO Three := A; Three TO Four := A; Four TO Through := A; Through TO One := 1;
    Two TO One := B;
END_TRANSITIONS
ALGORITHM Add Out := Out * 3 + In + 1; END_ALGORITHM
END_FUNCTION_BLOCK

// Its chart goes round, and emits in each pass.
FUNCTION_BLOCK Spin
EVENT_INPUT A WITH In; B; END_EVENT EVENT_OUTPUT X WITH Out; Y; END_EVENT
VAR_INPUT In : UDINT; END_VAR VAR_OUTPUT Out : UDINT; END_VAR
EC_STATES Idle; Round : Add -> X; END_STATES
EC_TRANSITIONS Idle TO Round := A; Round TO Round := [Out MOD 4 = 0]; Round TO Idle := 1; END_TRANSITIONS
ALGORITHM Add Out := Out + (In MOD 2) * 2 + 1; END_ALGORITHM
END_FUNCTION_BLOCK

// Loops, which now and then outrun the budget, with a bad index or a division by zero at times.
FUNCTION_BLOCK Sum
EVENT_INPUT A WITH In; B WITH In; END_EVENT EVENT_OUTPUT X WITH Out; Y; END_EVENT
VAR_INPUT In : UDINT; END_VAR VAR_OUTPUT Out : UDINT; END_VAR
VAR Cells : ARRAY[0..12] OF UDINT; i : UDINT; END_VAR
EC_STATES Idle; Summed : Add -> X; Divided : Divide -> Y; END_STATES
EC_TRANSITIONS Idle TO Summed := A; Idle TO Divided := B; Summed TO Idle := 1; Divided TO Idle := 1; END_TRANSITIONS
ALGORITHM Add
    FOR i := 1 TO (In + Out) MOD 14 DO Cells[i] := Cells[i - 1] + Out; END_FOR;
    Out := Out * 7 + Cells[3] + 1;
END_ALGORITHM
ALGORITHM Divide Out := Out + 1; Out := Out + 1000 / ((In + Out) MOD 11); END_ALGORITHM
END_FUNCTION_BLOCK

// An algorithm that is too large to be put in line, and a fault after an event has gone out.
FUNCTION_BLOCK Large
EVENT_INPUT A WITH In; B; END_EVENT EVENT_OUTPUT X WITH Out; Y; END_EVENT
VAR_INPUT In : UDINT; END_VAR VAR_OUTPUT Out : UDINT; END_VAR
VAR Table : ARRAY[0..3] OF UDINT := [5, 6, 7, 8]; END_VAR
EC_STATES Idle; Mixed : Mix -> X; Risky : -> Y, Divide; END_STATES
EC_TRANSITIONS Idle TO Mixed := A; Idle TO Risky := B; Mixed TO Idle := 1; Risky TO Idle := 1; END_TRANSITIONS
METHOD Bump VAR_IN_OUT Value : UDINT; END_VAR Value := Value + 3; END_METHOD
ALGORITHM Mix
    VAR_TEMP Copy : ARRAY[0..3] OF UDINT; k : INT; END_VAR
    Copy := Table;
    FOR k := 0 TO 2 DO Bump(Out); Out := Out * 3 + Copy[k] + In; END_FOR;
    Table[Out MOD 4] := Out * 5 + In * 7 + Copy[In MOD 4] * 11 + Copy[(In + 1) MOD 4] * 13;
    Out := Out + Table[0] * 3 + Table[1] * 5 + Table[2] * 7 + 100 / (Out MOD 23);
END_ALGORITHM
ALGORITHM Divide Out := Out + 1; Out := Out + 9 / (Out MOD 5); END_ALGORITHM
END_FUNCTION_BLOCK

FUNCTION_BLOCK Spell
EVENT_INPUT A WITH In; B; END_EVENT EVENT_OUTPUT X WITH Out; Y; END_EVENT
VAR_INPUT In : UDINT; END_VAR VAR_OUTPUT Out : UDINT; END_VAR VAR Text : STRING[12]; END_VAR
EC_STATES Idle; Spelt : Write -> X; END_STATES
EC_TRANSITIONS Idle TO Spelt := A; Spelt TO Idle := 1; END_TRANSITIONS
ALGORITHM Write Text := CONCAT(RIGHT(Text, 4), TO_STRING(In)); Out := Out * 3 + TO_UDINT(FIND(Text, '1')); END_ALGORITHM
END_FUNCTION_BLOCK

FUNCTION_BLOCK Nest
EVENT_INPUT A WITH In; B; END_EVENT EVENT_OUTPUT X WITH Out; Y; END_EVENT
VAR_INPUT In : UDINT; END_VAR VAR_OUTPUT Out : UDINT; END_VAR
FBS First : Fold; Second : Choose; END_FBS
EVENT_CONNECTIONS A TO First.A; First.X TO Second.A; Second.X TO X; Second.Y TO Y; B TO Y; END_CONNECTIONS
DATA_CONNECTIONS In TO First.In; First.Out TO Second.In; Second.Out TO Out; END_CONNECTIONS
END_FUNCTION_BLOCK

