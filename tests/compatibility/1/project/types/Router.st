// Takes each piece from the main conveyor to conveyor A or B.
FUNCTION_BLOCK Router
    EVENT_INPUT
        Choose : RECONFIGURATION WITH Mode;
        Piece WITH Kind;
        AtJunction;
        Delivered;
        Late;
    END_EVENT
    EVENT_OUTPUT
        Routed : RECONFIGURATION WITH Route;
        Feed WITH MainBelt;
        Divert WITH MainBelt, ToA, ToB;
        Stop WITH MainBelt, ToA, ToB, OnA, OnB;
        Jam;
        Unknown;
    END_EVENT
    VAR_INPUT RECONFIGURATION Mode : UINT; END_VAR
    VAR_INPUT Kind : STRING[1]; END_VAR
    VAR_OUTPUT RECONFIGURATION Route : UINT; END_VAR
    VAR_OUTPUT MainBelt, ToA, ToB : BOOL; OnA, OnB : UDINT; END_VAR

    MATRIX
        PieceA : ON Piece IF Kind = 'A' THEN Move2ConveyorA;
        PieceB : ON Piece IF Kind = 'B' THEN Move2ConveyorB;
        Others : ON Piece THEN Refuse;
    END_MATRIX

    SCENARIO Move2ConveyorA := 1
        EC_STATES
            Idle;
            Feeding : StartBelt -> Feed;
            Diverting : Push -> Divert;
            Over : Count, AllOff -> Stop;
        END_STATES
        ERROR_STATES Jammed : AllOff -> Stop, -> Jam; END_STATES
        EC_TRANSITIONS
            Idle TO Feeding := Piece;
            Feeding TO Diverting := AtJunction;
            Diverting TO Over := Delivered;
            Over TO Idle := 1;
            Feeding TO Jammed := Late;
            Diverting TO Jammed := Late;
        END_TRANSITIONS
        ALGORITHM Push MainBelt := FALSE; ToA := TRUE; END_ALGORITHM
        ALGORITHM Count OnA := OnA + 1; END_ALGORITHM
    END_SCENARIO

    SCENARIO Move2ConveyorB := 2
        EC_STATES
            Idle;
            Feeding : StartBelt -> Feed;
            Diverting : Push -> Divert;
            Over : Count, AllOff -> Stop;
        END_STATES
        ERROR_STATES Jammed : AllOff -> Stop, -> Jam; END_STATES
        EC_TRANSITIONS
            Idle TO Feeding := Piece;
            Feeding TO Diverting := AtJunction;
            Diverting TO Over := Delivered;
            Over TO Idle := 1;
            Feeding TO Jammed := Late;
            Diverting TO Jammed := Late;
        END_TRANSITIONS
        ALGORITHM Push MainBelt := FALSE; ToB := TRUE; END_ALGORITHM
        ALGORITHM Count OnB := OnB + 1; END_ALGORITHM
    END_SCENARIO

    SCENARIO Refuse := 3
        EC_STATES Idle; Calling : -> Unknown; END_STATES
        EC_TRANSITIONS Idle TO Calling := Piece; Calling TO Idle := 1; END_TRANSITIONS
    END_SCENARIO

    ALGORITHM StartBelt MainBelt := TRUE; END_ALGORITHM
    ALGORITHM AllOff MainBelt := FALSE; ToA := FALSE; ToB := FALSE; END_ALGORITHM
END_FUNCTION_BLOCK
