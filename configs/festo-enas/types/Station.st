// Drives one machine. Operation 0 keeps it idle, and a new operation counts from the next piece.
FUNCTION_BLOCK Station
    EVENT_INPUT
        INIT WITH StatePoint, CommandPoint;
        REQ WITH Operation, IsPaced;
        ORDER;
    END_EVENT
    VAR_INPUT
        StatePoint, CommandPoint : STRING[32];
        Operation : UINT := 1;
        IsPaced : BOOL;
    END_VAR
    FBS
        State : IW(QI := TRUE);
        Logic : Handshake;
        Command : Q_UINT(QI := TRUE);
    END_FBS
    EVENT_CONNECTIONS
        INIT TO State.INIT;
        INIT TO Command.INIT;
        REQ TO State.REQ;
        State.CNF TO Logic.REQ;
        ORDER TO Logic.ORDER;
        Logic.CNF TO Command.REQ;
    END_CONNECTIONS
    DATA_CONNECTIONS
        StatePoint TO State.PARAMS;
        CommandPoint TO Command.PARAMS;
        Operation TO Logic.Operation;
        IsPaced TO Logic.IsPaced;
        State.IN TO Logic.State;
        Logic.Command TO Command.OUT;
    END_CONNECTIONS
END_FUNCTION_BLOCK

// Holds the command until the machine is done. A paced one starts once for each ORDER.
// The bits of State: 0 done, 1 holding a piece, 2 broken, and 3 to 5 ready for operation 1 to 3.
FUNCTION_BLOCK Handshake
    EVENT_INPUT REQ WITH State, Operation, IsPaced; ORDER; END_EVENT
    EVENT_OUTPUT CNF WITH Command; END_EVENT
    VAR_INPUT State : WORD; Operation : UINT; IsPaced : BOOL; END_VAR
    VAR_OUTPUT Command : UINT; END_VAR
    VAR IsOrdered : BOOL; END_VAR

    EC_STATES
        Idle;
        Ordered : Note;
        Starting : Start -> CNF;
        Working;
        Ending : Release -> CNF;
    END_STATES
    EC_TRANSITIONS
        Idle TO Ordered := ORDER;
        Ordered TO Idle := 1;
        Idle TO Starting := REQ[IsReady(Operation) AND (IsOrdered OR NOT IsPaced)];
        Starting TO Working := 1;
        // Another machine may have taken the piece.
        Working TO Ending := REQ[NOT State.%X1 AND NOT IsReady(Command)];
        Ending TO Idle := 1;
    END_TRANSITIONS

    ALGORITHM Note IsOrdered := TRUE; END_ALGORITHM
    ALGORITHM Start Command := Operation; IsOrdered := FALSE; END_ALGORITHM
    ALGORITHM Release Command := 0; END_ALGORITHM
    METHOD IsReady : BOOL
        VAR_INPUT Wanted : UINT; END_VAR
        IsReady := Wanted > 0 AND (SHR(State, 2 + Wanted) AND 1) = 1;
    END_METHOD
END_FUNCTION_BLOCK
