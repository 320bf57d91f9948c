// The overcurrent relay. It locates a fault, and orders the feeder's switch control by number.
FUNCTION_BLOCK PIOC
EVENT_INPUT Measured : RECONFIGURATION WITH Current; END_EVENT
EVENT_OUTPUT Judged : RECONFIGURATION WITH Operation; END_EVENT
VAR_INPUT Current : INT; END_VAR
VAR_OUTPUT RECONFIGURATION Operation : UINT; END_VAR

MATRIX
    Overcurrent : ON Measured IF Current > 1000 THEN FaultOperation;
    Usual       : ON Measured THEN NormalOperation;
END_MATRIX

SCENARIO NormalOperation := 1
    EC_STATES Idle; END_STATES
    EC_TRANSITIONS Idle TO Idle := Measured; END_TRANSITIONS
END_SCENARIO

SCENARIO FaultOperation := 2
    EC_STATES Idle; END_STATES
    EC_TRANSITIONS Idle TO Idle := Measured; END_TRANSITIONS
END_SCENARIO
END_FUNCTION_BLOCK
