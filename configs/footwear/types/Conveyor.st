// A belt or a disc, with its control and a model of its drive.
FUNCTION_BLOCK Conveyor
    EVENT_INPUT PIECE WITH Travel; END_EVENT
    EVENT_OUTPUT MOVED WITH Count; END_EVENT
    VAR_INPUT Travel : TIME := T#20ms; END_VAR
    VAR_OUTPUT Count : UDINT; END_VAR
    FBS
        Control : Dispatcher;
        Bus : E_MERGE;
        Drive : E_DELAY;
    END_FBS
    EVENT_CONNECTIONS
        PIECE TO Control.PIECE;
        Control.RUN TO Bus.EI1;
        Bus.EO TO Drive.START;
        Drive.EO TO Control.ARRIVED;
        Control.MOVED TO MOVED;
    END_CONNECTIONS
    DATA_CONNECTIONS
        Travel TO Drive.DT;
        Control.Count TO Count;
    END_CONNECTIONS
END_FUNCTION_BLOCK

// Moves one piece at a time, and counts those that wait.
FUNCTION_BLOCK Dispatcher
    EVENT_INPUT PIECE; ARRIVED; END_EVENT
    EVENT_OUTPUT RUN; MOVED WITH Count; END_EVENT
    VAR_OUTPUT Count : UDINT; END_VAR
    VAR Waiting : UDINT; END_VAR

    EC_STATES
        Idle;
        Queueing : Queue;
        Starting : -> RUN;
        Moving;
        Passing : Tally -> MOVED;
        Taking : Take;
    END_STATES
    EC_TRANSITIONS
        Idle TO Starting := PIECE;
        Starting TO Moving := 1;
        Moving TO Queueing := PIECE;
        Queueing TO Moving := 1;
        Moving TO Passing := ARRIVED;
        Passing TO Taking := [Waiting > 0];
        Passing TO Idle := 1;
        Taking TO Starting := 1;
    END_TRANSITIONS

    ALGORITHM Queue Waiting := Waiting + 1; END_ALGORITHM
    ALGORITHM Take Waiting := Waiting - 1; END_ALGORITHM
    ALGORITHM Tally Count := Count + 1; END_ALGORITHM
END_FUNCTION_BLOCK
