// Doses the lye, then the acid, and drains the batch.
FUNCTION_BLOCK Recipe
EVENT_INPUT Step; END_EVENT
EVENT_OUTPUT Moved WITH Acid, Lye, Drain; END_EVENT
VAR_OUTPUT Acid, Lye, Drain : BOOL; END_VAR
EC_STATES
    Empty : Close -> Moved;
    First : DoseFirst -> Moved;
    Second : DoseSecond -> Moved;
    Draining : Open -> Moved;
END_STATES
EC_TRANSITIONS
    Empty TO First := Step;
    First TO Second := Step;
    Second TO Draining := Step;
    Draining TO Empty := Step;
END_TRANSITIONS
ALGORITHM DoseFirst Lye := TRUE; END_ALGORITHM
ALGORITHM DoseSecond Lye := FALSE; Acid := TRUE; END_ALGORITHM
ALGORITHM Open Acid := FALSE; Drain := TRUE; END_ALGORITHM
ALGORITHM Close Drain := FALSE; END_ALGORITHM
END_FUNCTION_BLOCK
