// A feeder's switch control. It isolates a fault and asks for help, or else offers its headroom.
FUNCTION_BLOCK CSWI
EVENT_INPUT Order : RECONFIGURATION WITH Operation, Load, Headroom; END_EVENT
EVENT_OUTPUT Operate WITH Close, Need, Spare; END_EVENT
VAR_INPUT RECONFIGURATION Operation : UINT; END_VAR
VAR_INPUT Load, Headroom : INT; END_VAR
VAR_OUTPUT Close : BOOL; Need, Spare : INT; END_VAR

SCENARIO NormalOperation := 1
    EC_STATES Idle; Offering : Offer -> Operate; END_STATES
    EC_TRANSITIONS Idle TO Offering := Order; Offering TO Idle := 1; END_TRANSITIONS
    ALGORITHM Offer Close := TRUE; Need := 0; Spare := Headroom; END_ALGORITHM
END_SCENARIO

SCENARIO FaultOperation := 2
    EC_STATES Idle; Isolating : Isolate -> Operate; END_STATES
    EC_TRANSITIONS Idle TO Isolating := Order; Isolating TO Idle := 1; END_TRANSITIONS
    ALGORITHM Isolate Close := FALSE; Need := Load; Spare := 0; END_ALGORITHM
END_SCENARIO
END_FUNCTION_BLOCK
